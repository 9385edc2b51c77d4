# 100,000 persons in households, villages and regions, made by formulas
_target_: simstudy.populations.Formula
size: 100000
x: register_income
y: income
categories: [region, age_group, sex]
columns:
  village: 1 + floor(500 * ((groups(count()) - 0.5) / count()) ** 1.3)
  region: cut(village, [50, 130, 250, 370], ["North", "East", "Centre", "South", "West"])
  urban: bernoulli(where(region == "Centre", 0.6, 0.25), per=village)
  # Persons fall at random into a village's dwellings, which gives households of 1 to about 12.
  household: 10000 * village + 1 + floor(uniform() * count(per=village) / 3)
  household_size: count(per=household)
  sex: choice(["female", "male"])
  age: floor(90 * beta(1.4, 2))
  age_group: cut(age, [17, 39, 64], ["0-17", "18-39", "40-64", "65+"])
  income: >
    round(exp(9.6 + 0.35 * urban + 0.2 * (region == "Centre") - 0.25 * (region == "South")
    + 0.008 * mean(age, per=household) - 0.04 * household_size
    + normal(0, 0.22, per=village) + normal(0, 0.5, per=household)))
  register_income: round(income * lognormal(0, 0.4, per=household))
  poor: income < 0.6 * quantile(income, 0.5)
