"""Every model and scheme in plain NumPy, straight from the formulas.

It shares no code with the package. The benchmarks time it, too.
"""

import math
from decimal import Decimal, localcontext

import numpy as np


def ancestor_law(theta, tau, terms=150):
    """The Wright–Fisher series, term by term."""
    with localcontext() as context:
        context.prec = 120
        theta, tau = Decimal(repr(theta)), Decimal(repr(tau))

        def term(j, m):
            if j == 0:
                return Decimal(1)
            rising = math.prod((theta + m + i for i in range(j - 1)), start=Decimal(1))
            size = (theta + 2 * j - 1) * rising * (-j * (j + theta - 1) * tau / 2).exp()
            return (-1) ** (j - m) * size / (math.factorial(m) * math.factorial(j - m))

        law = np.array([float(sum(term(j, m) for j in range(m, terms))) for m in range(terms // 2)])
    return np.maximum(law, 0)


def walls_of(boundary, field, dimension):
    """The low and the high end of each axis, from the config's `boundary`."""
    if isinstance(boundary, dict) and boundary.keys() <= {"rho", "phi"}:
        boundary = boundary.get(field, "periodic")
    axes = boundary if isinstance(boundary, list) else [boundary] * dimension
    return [(x["low"], x["high"]) if isinstance(x, dict) and "low" in x else (x, x) for x in axes]


class Reference:
    def __init__(self, config, rho, phi=None, seed=0):
        self.p = {"h": 0, "a": 0, "b": 0, **config["model"]}
        self.scheme, self.dt = config.get("scheme", "dornic"), config["time"]["dt"]
        self.rho = np.array(rho, float)
        self.phi = np.ones_like(self.rho) if phi is None else np.array(phi, float)
        self.memory, self.carry = np.zeros_like(self.rho), np.zeros_like(self.rho)
        self.d, dx = self.rho.ndim, config["lattice"].get("dx", 1)
        self.mesh = dx if isinstance(dx, list) else [dx] * self.d
        self.volume = math.prod(self.mesh)
        boundary = config["lattice"].get("boundary", "periodic")
        self.walls = {name: walls_of(boundary, name, self.d) for name in ("rho", "phi")}
        # Each site has this many neighbours, if those on the first axis count as 1 each.
        self.weights = [(self.mesh[0] / each) ** 2 for each in self.mesh]
        self.coordination = 2 * sum(self.weights)
        self.kappa, self.s2 = self.p["D"] / self.mesh[0] ** 2, self.p["sigma2"] / self.volume
        self.rng = np.random.default_rng(seed)
        if self.p.get("noise") == "exact" and self.s2:
            self.ancestors = np.cumsum(
                ancestor_law(2 * self.coordination * self.kappa / self.s2, self.s2 * self.dt)
            )

    def advance(self, steps):
        step = self.voter_step if self.p["name"] == "voter" else self.density_step
        for _ in range(steps):
            step()
        return self

    def shifted(self, field, axis, shift, name):
        moved, boundary = np.roll(field, shift, axis), self.walls[name][axis][shift < 0]
        edge = (slice(None),) * axis + (0 if shift > 0 else -1,)
        if boundary == "reflecting":
            moved[edge] = field[edge]
        elif boundary != "periodic":
            moved[edge] = 0 if boundary == "absorbing" else boundary["value"]
        return moved

    def neighbours(self, field, name="rho"):
        total = self.shifted(field, 0, 1, name) + self.shifted(field, 0, -1, name)
        for axis, weight in enumerate(self.weights[1:], 1):
            pair = self.shifted(field, axis, 1, name) + self.shifted(field, axis, -1, name)
            total += pair if weight == 1 else weight * pair
        return total

    def laplacian(self, field, name="rho"):
        return (self.neighbours(field, name) - self.coordination * field) / self.mesh[0] ** 2

    def linear_step(self, rho, alpha, beta):
        span = math.expm1(beta * self.dt) / beta if beta else self.dt
        if self.s2 == 0:
            return rho * math.exp(beta * self.dt) + alpha * span
        rate = 2 / (self.s2 * span)
        arrivals = self.rng.poisson(rate * math.exp(beta * self.dt) * rho)
        return self.rng.standard_gamma(2 / self.s2 * alpha + arrivals) / rate

    def growth(self):
        if self.p["name"] == "memory":
            return self.p["c"] * np.exp(-self.p["w"] * self.memory)
        return self.p["omega"] * self.phi if "omega" in self.p else 0.0

    def nonlinear(self, rho, g):
        cubic = self.p["c"] * rho**3 if self.p["name"] == "custom" else 0
        return g * rho - self.p["b"] * rho**2 - cubic

    def react(self, rho, g, time):
        b = self.p["b"]
        if self.p["name"] == "custom":
            middle = rho / (1 + (b + self.p["c"] * rho) * rho * time / 2)
            return rho / (1 + (b + self.p["c"] * middle) * rho * time)
        if np.isscalar(g):
            return rho / (1 + b * time * rho)
        span = np.divide(np.expm1(g * time), g, out=np.full_like(g, time), where=g != 0)
        return rho * np.exp(g * time) / (1 + b * rho * span)

    def runge_kutta(self, slope, start):
        first = slope(start)
        second = slope(start + self.dt / 2 * first)
        third = slope(start + self.dt / 2 * second)
        return start + self.dt / 6 * (
            first + 2 * second + 2 * third + slope(start + self.dt * third)
        )

    def density_step(self):
        p, rho, dt, g = self.p, self.rho, self.dt, self.growth()
        if self.scheme == "dornic":
            alpha = self.kappa * self.neighbours(rho) + p["h"]
            new = self.react(
                self.linear_step(rho, alpha, p["a"] - self.coordination * self.kappa), g, dt
            )
        elif self.scheme == "symmetric":
            half = self.react(np.maximum(rho + dt * p["D"] * self.laplacian(rho), 0), g, dt / 2)
            new = self.react(self.linear_step(half, p["h"], p["a"]), g, dt / 2)
        elif self.scheme == "pechenik-levine":
            moved = self.runge_kutta(
                lambda x: p["D"] * self.laplacian(x) + self.nonlinear(x, g), rho
            )
            new = self.linear_step(np.maximum(moved, 0), p["h"], p["a"])
        else:
            new = self.dickman_step(g)
        if p["name"] == "memory":
            self.memory += dt * (rho + new) / 2
        elif p["name"] == "manna":
            self.phi += dt * p["D_rho"] * self.laplacian(new)
        elif p["name"] == "diffusive":
            drift = p["D_rho"] * self.laplacian(new) + p["D_phi"] * self.laplacian(self.phi, "phi")
            self.phi += dt * drift + self.conserved_noise()
        self.rho = new

    def dickman_step(self, g):
        p, rho, cut = self.p, self.rho, abs(math.log(self.dt)) / 3
        quantum = self.s2 * cut**2 * self.dt
        quanta = np.floor(rho / quantum + 0.5)
        drift = p["D"] * self.laplacian(rho) + p["a"] * rho + self.nonlinear(rho, g) + p["h"]
        kick = np.sqrt(quanta) * np.clip(self.rng.standard_normal(rho.shape) / cut, -1, 1)
        self.carry, whole = np.modf(self.carry + self.dt * drift / quantum + kick)
        return np.maximum(quanta + whole, 0) * quantum

    def conserved_noise(self):
        """A random current on each bond. None crosses a wall."""
        total = 0
        for axis, (low, _) in enumerate(self.walls["phi"]):
            current = self.rng.standard_normal(self.rho.shape)
            if low != "periodic":
                current[(slice(None),) * axis + (-1,)] = 0
            total = total + (current - np.roll(current, 1, axis)) / self.mesh[axis]
        return total * math.sqrt(self.p["gamma2"] * self.dt / self.volume)

    def voter_step(self):
        p, rho, total = self.p, self.rho, self.neighbours(self.rho)
        if p.get("noise") == "exact" and self.s2:
            count = np.searchsorted(self.ancestors, self.rng.random(rho.shape))
            kept = self.rng.binomial(count, (1 + rho) / 2)
            up, down = (
                self.kappa * (self.coordination + sign * total) / self.s2 for sign in (1, -1)
            )
            first, second = (
                self.rng.standard_gamma(up + kept),
                self.rng.standard_gamma(down + count - kept),
            )
            new = 2 * first / (first + second) - 1
        else:
            sign = np.where(rho < 0, -1.0, 1.0)
            alpha = self.kappa * (self.coordination - sign * total)
            new = sign * (
                1
                - np.minimum(
                    self.linear_step(1 - sign * rho, alpha, -self.coordination * self.kappa), 2
                )
            )
        if p["a"] or p["b"]:
            new = np.clip(
                self.runge_kutta(lambda x: (p["a"] * x - p["b"] * x**3) * (1 - x**2), new), -1, 1
            )
        self.rho = new
