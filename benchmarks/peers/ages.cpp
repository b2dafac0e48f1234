// The default age-structured model, with one or more catch fleets, written for TMB as an assessor would.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  // Each observation's log value, year, age, fleet (the catch's come first) and catchability, counted from 0.
  DATA_VECTOR(observed);
  DATA_IVECTOR(year);
  DATA_IVECTOR(age);
  DATA_IVECTOR(fleet);
  DATA_IVECTOR(which_q);
  DATA_VECTOR(timing);
  DATA_IVECTOR(which_F);  // By catch fleet and age: the state, or -1.
  DATA_VECTOR(in_fbar);
  DATA_MATRIX(M);
  DATA_MATRIX(spawning_weight);
  DATA_SCALAR(early_F);  // The share of F before spawning.
  PARAMETER_VECTOR(log_q);
  PARAMETER_VECTOR(log_sd);
  PARAMETER_VECTOR(log_F_sd);
  PARAMETER(log_recruit_sd);
  PARAMETER(log_survival_sd);
  PARAMETER_VECTOR(r);
  PARAMETER_ARRAY(log_N);
  PARAMETER_ARRAY(log_F);

  int ages = M.rows(), years = M.cols(), catches = which_F.size() / ages;
  matrix<Type> Z(ages, years);
  vector<Type> log_ssb(years), log_fbar(years), log_recruits(years);
  for (int t = 0; t < years; t++) {
    Type ssb = 0, fbar = 0;
    for (int a = 0; a < ages; a++) {
      Type F = 0;
      for (int f = 0; f < catches; f++)
        if (which_F(f * ages + a) >= 0) F += exp(log_F(which_F(f * ages + a), t));
      Z(a, t) = F + M(a, t);
      ssb += exp(log_N(a, t) - early_F * F) * spawning_weight(a, t);
      fbar += F * in_fbar(a);
    }
    log_ssb(t) = log(ssb);
    log_fbar(t) = log(fbar / in_fbar.sum());
    log_recruits(t) = log_N(0, t);
  }

  Type nll = 0;
  for (int f = 0, first = 0; f < catches; f++) {
    int count = which_F.segment(f * ages, ages).maxCoeff() + 1 - first;
    auto steps = density::SCALE(density::AR1(tanh(r(f))), exp(log_F_sd(f)));
    for (int t = 1; t < years; t++) {
      vector<Type> step = log_F.col(t) - log_F.col(t - 1), own = step.segment(first, count);
      nll += steps(own);
    }
    first += count;
  }
  for (int t = 1; t < years; t++) {
    nll -= dnorm(log_N(0, t), log_N(0, t - 1), exp(log_recruit_sd), true);
    for (int a = 1; a < ages; a++) {
      Type expected = log_N(a - 1, t - 1) - Z(a - 1, t - 1);
      if (a == ages - 1) expected = log(exp(expected) + exp(log_N(a, t - 1) - Z(a, t - 1)));
      nll -= dnorm(log_N(a, t), expected, exp(log_survival_sd), true);
    }
  }
  for (int i = 0; i < observed.size(); i++) {
    int a = age(i), t = year(i);
    Type expected = log_N(a, t);
    if (fleet(i) < catches)
      expected += log_F(which_F(fleet(i) * ages + a), t) - log(Z(a, t)) + log(1 - exp(-Z(a, t)));
    else
      expected += log_q(which_q(i)) - timing(fleet(i)) * Z(a, t);
    nll -= dnorm(observed(i), expected, exp(log_sd(fleet(i))), true);
  }
  ADREPORT(log_ssb);
  ADREPORT(log_fbar);
  ADREPORT(log_recruits);
  return nll;
}
