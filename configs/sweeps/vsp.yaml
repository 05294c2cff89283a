# A W&B sweep over ε and the learning rate, for vsp.yaml in the agent's working folder.
command: [pdlightning, fit, --config=vsp.yaml, "${args}"]
method: bayes
run_cap: 20
metric:
  name: val/best_cost
  goal: minimize
parameters:
  model.regularizer.epsilon:  # in units of cost
    distribution: log_uniform_values
    min: 0.1
    max: 100
  model.learning_rate:
    distribution: log_uniform_values
    min: 0.02
    max: 1
