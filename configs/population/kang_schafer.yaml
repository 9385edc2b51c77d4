# Kang and Schafer's model, with z1 to z4 hidden behind x1 to x4
_target_: simstudy.populations.Formula
size: 200
columns:
  z1: normal()
  z2: normal()
  z3: normal()
  z4: normal()
  y: 210 + 27.4 * z1 + 13.7 * (z2 + z3 + z4) + normal()
  x1: exp(z1 / 2)
  x2: z2 / (1 + exp(z1)) + 10
  x3: (z1 * z3 / 25 + 0.6) ** 3
  x4: (z2 + z4 + 20) ** 2
