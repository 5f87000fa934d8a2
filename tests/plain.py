"""The step, written plainly, with the package's random numbers worked out in Python's integers.

A lattice is a dict from (x, y, heading) to (number, state).
"""

HEADINGS = {
    6: [(1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)],
    4: [(1, 0), (0, 1), (-1, 0), (0, -1)],
}
S, I, R, E = 1, 2, 3, 4  # noqa: E741
COLLIDE, CHANGE = 2, 4


def splitmix(key, counter):
    z = (key + (counter + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def key_of(seed, purpose, step):
    return splitmix(splitmix(splitmix(seed, 0), purpose), step)


def happens(chance, key, counter):
    first = (counter ^ key) * 0xED5AD4BB % 2**32
    x = ((first ^ first >> 15) + (key >> 32)) * 0xAC4C1B51 % 2**32
    x = (x ^ x >> 15) * 0x31848BAB
    return (x + first) % 2**32 >> 1 < int(chance * 2**31 + 0.5)


def read(model):
    return {(*a.pos, a.heading): (a.unique_id, int(a.state)) for a in model.agents}


def stream(lattice, width, height, b, periodic):
    moved = {}
    for (x, y, heading), person in lattice.items():
        u, v = x + HEADINGS[b][heading][0], y + HEADINGS[b][heading][1]
        if periodic or (0 <= u < width and 0 <= v < height):
            moved[u % width, v % height, heading] = person
        else:
            moved[x, y, (heading + b // 2) % b] = person
    return moved


def collide(lattice, width, b, key):
    turned = {}
    for (x, y, heading), person in lattice.items():
        taken, turn = [d for d in range(b) if (x, y, d) in lattice], 0
        if len(taken) == 2 and taken[1] - taken[0] == b // 2:
            turn = -1 if splitmix(key, y * width + x) >> 63 else 1
        elif b == 6 and taken in ([0, 2, 4], [1, 3, 5]):
            turn = -1
        turned[x, y, (heading + turn) % b] = person
    return turned


def infect_and_recover(lattice, epidemic, b, key):
    after = {
        "sir": {S: I, I: R},
        "sis": {S: I, I: S},
        "sirs": {S: I, I: R, R: S},
        "sicrs": {S: E, E: I, I: R, R: S},
    }[epidemic.disease]
    changed = {}
    for (x, y, heading), (number, state) in lattice.items():
        k = sum(lattice.get((x, y, d), (0, 0))[1] == I for d in range(b))
        chance = {
            S: 1 - (1 - epidemic.infection_probability) ** k,
            I: epidemic.recovery_probability,
            R: epidemic.waning_probability,
            E: epidemic.onset_probability,
        }[state]
        leaves = state in after and happens(chance, key, number << 4 | state)
        changed[x, y, heading] = number, after[state] if leaves else state
    return changed


def step(lattice, epidemic, seed, time):
    (width, height), b = epidemic.size, 6 if epidemic.lattice == "hex" else 4
    lattice = stream(lattice, width, height, b, epidemic.boundary == "periodic")
    lattice = collide(lattice, width, b, key_of(seed, COLLIDE, time))
    return infect_and_recover(lattice, epidemic, b, key_of(seed, CHANGE, time))
