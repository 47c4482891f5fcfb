"""The papers' methods on the small games, in NumPy. Its output is tests/fixtures/solvers.json."""

import json
import math

import numpy as np


def rotation(z):
    return np.array([z[1], -z[0]])


def in_square(z):
    return z.clip(-0.4, 2.4)


def baselines(steps=50, rate=0.2):
    gda = eg = ogda = fast = slow = np.array([2.0, 2.0])
    previous = rotation(ogda)
    for step in range(1, steps + 1):
        gda = in_square(gda - rate * rotation(gda))
        eg = in_square(eg - rate * rotation(in_square(eg - rate * rotation(eg))))
        ogda, previous = in_square(ogda - rate * (2 * rotation(ogda) - previous)), rotation(ogda)
        fast = in_square(fast - rate * rotation(fast))
        if step % 5 == 0:
            fast = slow = (slow + fast) / 2
    return {"gda": gda, "eg": eg, "ogda": ogda, "lookahead": fast}


def projected_acvi(is_exact, beta=0.5):
    x, y, dual = np.array([2.0, 2.0]), np.array([2.0, 2.0]), np.zeros(2)
    for _ in range(2):
        if is_exact:
            x = np.linalg.solve(np.eye(2) + rotation(np.eye(2)) / beta, y - dual / beta)
        else:
            for player in [0, 1] * 20:
                x[player] -= 0.1 * (x + rotation(x) / beta - y + dual / beta)[player]
        y = in_square(x + dual / beta)
        dual = dual + beta * (x - y)
    return {"x": x, "y": y}


def barrier_acvi(is_exact, rounds, size=500, eta=0.05, beta=0.5):
    """The relative error of x after each round, on two simplices."""
    field = np.kron([[eta, 1 - eta], [eta - 1, eta]], np.eye(size))
    along_planes = np.kron(np.eye(2), np.eye(size) - 1 / size)
    centre = np.full(2 * size, 1 / size)
    ramp = np.arange(1, size + 1) / (size * (size + 1) / 2)
    x = y = np.concatenate([ramp, ramp[::-1]])
    system = np.eye(2 * size) + along_planes @ field / beta
    dual, errors = np.zeros(2 * size), []
    for done in range(rounds):
        mu = 1e-6 * 0.8 ** (1 + done // 10)
        wanted = along_planes @ (y - dual / beta) + centre
        if is_exact:
            x = np.linalg.solve(system, wanted)
            y = (x + dual / beta + np.sqrt((x + dual / beta) ** 2 + 4 * mu / beta)) / 2
        else:
            for _ in range(10):
                x = x - 0.05 * (system @ x - wanted)
            for _ in range(10):
                y = y - 0.05 * (beta * (y - x) - dual - mu / y)
        dual = dual + beta * (x - y)
        errors.append(np.linalg.norm(x - centre) / np.linalg.norm(centre))
    return np.array(errors)


def forsaken(z, shift):
    return np.array([z[1] - shift, -z[0]]) + z / 2 - 2 * z**3 + z**5


def forsaken_jacobian(z):
    return rotation(np.eye(2)) + np.diag(0.5 - 6 * z**2 + 5 * z**4)


def forsaken_zero(z, shift):
    for _ in range(50):
        z = z - np.linalg.solve(forsaken_jacobian(z), forsaken(z, shift))
    return z


def cgm_in_an_ellipse():
    z = np.array([0.5, 1.0])
    for _ in range(64):
        velocity, level, normal = -forsaken(z, 0.45), z @ ([1, 4] * z) - 1, [2, 8] * z
        if level >= 0:
            velocity -= max(0, level + normal @ velocity) / (normal @ normal) * normal
        z = z + 0.1 * velocity
    return z


SELECTION_RATE = 1 / (2 * math.sqrt(0.02))


def regularised_extragradient(z, etas, weights, anchor):
    """The weighted mean of the half steps, on the game `selection`, with a pull towards the anchor."""
    total = np.zeros(2)
    for eta, weight in zip(etas, weights, strict=True):
        at = z
        steps = []
        for _ in range(2):
            field = np.array([1 - 0.1 * at[1], 0.1 * at[0]]) + eta * (at - anchor)
            at = (z - SELECTION_RATE * field).clip([11, 10], [60, 50])
            steps.append(at)
        half, z = steps
        total += weight * half
    return total / sum(weights)


def geometric(ratio, count):
    return ratio ** np.arange(count - 1, -1, -1)


def selection():
    start = worst = np.array([40.0, 40.0])
    fading = 0.01 / np.sqrt(np.arange(10_000).clip(1))
    steady = 2 * math.log(1000) / (SELECTION_RATE * 1000)
    for outer in range(100):
        count = max(151, math.ceil(outer**1.5))
        eta = 6 * math.log(count) / (SELECTION_RATE * count)
        weights = geometric(1 - SELECTION_RATE * eta / 2, count)
        worst = regularised_extragradient(worst, [eta] * count, weights, worst + worst / math.sqrt(100))
    return {
        "ir-eg-mm": regularised_extragradient(start, fading, np.ones(10_000), 0),
        "ir-eg-sm": regularised_extragradient(start, [steady] * 1000, geometric(1 - SELECTION_RATE * steady, 1000), 0),
        "ipr-eg": worst,
    }


def hoeg(order, lipschitz):
    z = np.array([0.5, 0.5])
    for _ in range(10):
        if order == 1:
            z = z - forsaken(z - forsaken(z, 1.5) / (2 * lipschitz), 1.5) / (4 * lipschitz)
            continue
        # The half step d solves F + Jd + L‖d‖d = 0; this bisects on its length.
        short, long = 0.0, 1.0
        for _ in range(100):
            length = (short + long) / 2
            step = np.linalg.solve(forsaken_jacobian(z) + lipschitz * length * np.eye(2), -forsaken(z, 1.5))
            short, long = (length, long) if np.linalg.norm(step) > length else (short, length)
        z = z - forsaken(z + step, 1.5) / (2 * lipschitz * length)
    return z


values = baselines() | selection()
values |= {f"p-acvi {name}": point for name, point in projected_acvi(True).items()}
values |= {f"pi-acvi {name}": point for name, point in projected_acvi(False).items()}
values |= {"acvi errors": barrier_acvi(True, 15), "i-acvi errors": barrier_acvi(False, 39)}
values |= {"cgm": cgm_in_an_ellipse(), "hoeg 1": hoeg(1, 20), "hoeg 2": hoeg(2, 50_000)}
values["forsaken"] = forsaken_zero(np.array([0.1, 0.4]), 0.45)
values["modified-forsaken"] = forsaken_zero(np.array([1.3, 1.5]), 1.5)
print("{\n" + ",\n".join(f'  "{name}": {json.dumps(each.round(12).tolist())}' for name, each in values.items()) + "\n}")
