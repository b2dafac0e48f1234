// The default Schaefer model, with the log biomasses as random effects and the same penalties as the EKF.
#include <TMB.hpp>

template <class Type> Type objective_function<Type>::operator()() {
  DATA_VECTOR(landed);
  DATA_VECTOR(index);
  DATA_VECTOR(penalised);
  DATA_VECTOR(centre);
  DATA_VECTOR(spread);
  PARAMETER_VECTOR(logs);  // r, K, process_sd, initial_depletion, q, index_sd
  PARAMETER_VECTOR(z);
  vector<Type> p = exp(logs);
  Type loss = -(penalised * dnorm(logs, centre, spread, true)).sum() - dnorm(z(0), logs(1) + logs(3), p(2), true);
  for (int t = 0; t < index.size(); t++) {
    Type B = exp(z(t)), left = B + p(0) * B * (1 - B / p(1)) - landed(t);
    loss -= dnorm(z(t + 1), log(CppAD::CondExpGt(left, 0.001 * B, left, 0.001 * B)), p(2), true);
    loss -= dnorm(log(index(t)), logs(4) + z(t), p(5), true);
  }
  Type msy = p(0) * p(1) / 4;
  ADREPORT(msy);
  return loss;
}
