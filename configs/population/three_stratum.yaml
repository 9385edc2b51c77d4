# Casady and Lepkowski's telephone frame in three strata
# Paper: Casady and Lepkowski
_target_: simstudy.populations.Telephone
shares: [0.3804, 0.2000, 0.4196]
hit_rates: [0.5210, 0.0420, 0.0100]
empty: [0.0300, 0.9143, 0.9796]
rho: 0.05
