"""The Muon optimiser: momentum whose update is made nearly orthogonal, so that a layer learns in all directions alike.

PyTorch's own works in bfloat16, which most processors only emulate, and takes no convolutions.
"""

import torch

MOMENTUM = 0.95
NEWTON_SCHULZ, ITERATIONS = (3.4445, -4.775, 2.0315), 5  # Keller Jordan's polynomial, which is steepest at 0
ADAM_RMS = 0.2  # The usual size of AdamW's updates. Scaled to that, both optimisers take the same learning rate.


class Muon(torch.optim.Optimizer):
    """Update weights of two or more dimensions, each as a matrix with a row for each output."""

    def __init__(self, groups, weight_decay):
        super().__init__(groups, {"lr": 0.0, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self):
        for group in self.param_groups:
            for weight in group["params"]:
                momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
                momentum.lerp_(weight.grad, 1 - MOMENTUM)
                update = _orthogonalised(weight.grad.lerp(momentum, MOMENTUM).flatten(1))
                weight.mul_(1 - group["lr"] * group["weight_decay"])
                weight.sub_(update.reshape(weight.shape), alpha=group["lr"] * ADAM_RMS * max(update.shape) ** 0.5)


def descend(model, loss, optimisers, rate_factor):
    """Take one step down the loss. Each group of parameters has this share of its `peak` learning rate."""
    model.zero_grad()
    loss.backward()
    torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0, error_if_nonfinite=True)
    for optimiser in optimisers:
        for group in optimiser.param_groups:
            group["lr"] = rate_factor * group["peak"]
        optimiser.step()


def _orthogonalised(matrix):
    """Return a matrix with the same singular vectors, and singular values near 1."""
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    (a, b, c), matrix = NEWTON_SCHULZ, matrix / matrix.norm().clamp(min=1e-7)
    for _ in range(ITERATIONS):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=b, alpha=c), matrix, beta=a)
    return matrix
