# People over 16 months. About 6 in 10 are employed, and few change from one month to the next
_target_: simstudy.populations.Formula
size: 100000
y: employed
categories: [region]
columns:
  region: groups(4)
  # A lasting chance of work, and one that fades by a twentieth each month
  lasting: 0.1 * (region - 2.5) + normal(0, 0.8)
  passing: normal(0, 0.6)
  employed: lasting + passing > -0.25
waves: 16
next:
  passing: 0.95 * passing + normal(0, 0.187)
  employed: lasting + next_passing > -0.25
