# Casady and Lepkowski's telephone frame in two strata
# Paper: Casady and Lepkowski
_target_: simstudy.populations.Telephone
shares: [0.3804, 0.6196]
hit_rates: [0.5210, 0.0204]
empty: [0.0300, 0.9584]
rho: 0.05
