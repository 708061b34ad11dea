"""Problem (17) of Peitz and Dellnitz: two paraboloids, one of them flattened."""


def objectives(x):
    x1, x2 = x
    return (x1 - 1) ** 2 + (x2 - 1) ** 4, (x1 + 1) ** 2 + (x2 + 1) ** 2


def jacobian(x):
    x1, x2 = x
    return [2 * (x1 - 1), 4 * (x2 - 1) ** 3], [2 * (x1 + 1), 2 * (x2 + 1)]
