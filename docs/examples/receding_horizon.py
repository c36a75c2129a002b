"""How does a plan change when it is made again at every step?

The motor is 20% weaker than the model says. The first policy makes up for that with more force than is allowed.
Solving the rest of the problem at each step, from the state that was really reached, keeps to the limit.
"""

from sdp_steering import box, evaluate, instance, plot, solve

force = box(-1.9, 1.9, risk=0.05, on="input", name="limit")
cart = instance("double-integrator").replace(Sigma0=0, W=1e-4, epsilon=0, terminal="free", QN=1e3, constraints=force)
plan = first = solve(cart)
x, inputs = cart.mu0, []
for k in range(cart.N):
    plan = solve(cart.tail(k, mu0=x, Sigma0=0), start=plan)
    inputs.append(plan.policy(x))
    x = cart.A[k] @ x + 0.8 * cart.B[k] @ inputs[-1]

once = evaluate(cart, first.policy, plant=cart.replace(B=0.8 * cart.B))
print(f"planned once: it ends at {once.mu[-1]}, with a force of up to {abs(once.input_mu).max():.2f}")
print(f"planned at every step: it ends at {x}, with a force of up to {max(map(abs, inputs))[0]:.2f}")
figure = plot(cart, {"as planned": first}, coordinates="force", samples=0)
figure.axes[0].plot(once.input_mu, "x", inputs, "k.")
figure.axes[0].set(title="× planned once, • planned at every step", ylim=(-3.5, 2.5))
figure.savefig("receding_horizon.png")
