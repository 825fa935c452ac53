"""Seeded random models, small enough to be summed by brute force.

A seed's remainder picks its kind. Half are `mixed`: any shocks, in any conditions, caps, products
and sums. Each of the others is built around one thing that an integration rule can get wrong.
Every reward has a finite mean, or is minus infinity: a heavy tail is always under a cap.
"""

import random

import numpy as np
from oracle import laws
from oracle.cases import Case, Shock
from oracle.formulas import evaluate, names_reaching, substitute

UNIT_UNIFORM = Shock("uniform", (0, 1))
LIGHT_TAILED = [
    UNIT_UNIFORM,
    Shock("triang", (0.3, 0.4, 1.4)),
    Shock("weibull_min", (1.5, 0, 1)),
    Shock("expon", (0, 1)),
    Shock("truncnorm", (-2, 1.5, 1, 0.3)),
    Shock("lognorm", (0.4, 0.2, 0.8)),
    Shock("norm", (1, 0.25)),
    Shock("laplace", (0, 0.3)),
    Shock("gumbel_r", (0, 0.5)),
]
SCIPY_COUNTS = [Shock("nbinom", (4, 0.5)), Shock("randint", (0, 6))]
HEAVY_TAILED = [
    Shock("pareto", (1.1, 0, 0.5)),
    Shock("pareto", (2.5, 0, 0.7)),
    Shock("invweibull", (0.4, 0, 1)),
    Shock("gengamma", (0.5, -1, 0, 1)),
    Shock("lomax", (1.5, 0, 1)),
    Shock("fisk", (1.2, 0, 1)),
    Shock("halfcauchy", (0, 1)),
    Shock("levy", (0, 0.5)),
    Shock("cauchy", (1, 0.2)),
    Shock("t", (2, 1, 0.3)),
]
FAMILIES = {
    "LogNormal": 5,
    "Uniform": 3,
    "Normal": 3,
    "Discrete": 3,
    "Bernoulli": 3,
    "Binomial": 2,
    "Poisson": 2,
    "Beta": 2,
    "Gamma": 2,
    "light": 2,
    "count": 0.5,
    "heavy": 1.5,
}
GROWTH_CURVES = [
    "s + r * s * (1 - s / K)",
    "(1 + r) * s / (1 + r * s / K)",
    "s * exp(r * (1 - s / K))",
    "s",
]
PILOT_DRAWS = 1000


def kind_of(seed):
    """The function that writes this seed's model."""
    return KINDS[seed % len(KINDS)]


def random_case(seed):
    """The model of this seed: the same on every call."""
    kind = kind_of(seed)
    writer = Writer(seed)
    kind(writer)
    return writer.finish(kind.__name__)


def rounded(number, digits=2):
    return float(f"{number:.{digits}g}")


class Writer:
    """A model under construction: a stock x, a quota q, the harvest h and the growth G."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.width = self.pick(1, 10, 100, 100, 150, 2000)
        self.case = Case(
            states={"x": self.grid(self.random.randint(7, 21))},
            actions={"q": [0, self.amount(0.15, 0.25), self.amount(0.35, 0.6)][self.pick(0, 1) :]},
            next={"x": "G"},
            reward="h",
            define={"h": "min(x, q)", "s": "x - h", "G": self.pick(*GROWTH_CURVES)},
            parameters={"r": self.number(0.2, 0.9), "K": self.amount(0.6, 0.9)},
            interpolation="nearest" if self.chance(0.12) else "linear",
        )
        self.pilot = {}  # draws of each shock at a middling state, from which thresholds are set

    def pick(self, *options):
        return self.random.choice(options)

    def chance(self, probability):
        return self.random.random() < probability

    def number(self, low, high):
        return rounded(self.random.uniform(low, high))

    def amount(self, low, high):
        """A quantity of fish, between two shares of the grid's width."""
        return self.number(low * self.width, high * self.width)

    def stock_level(self):
        """A threshold that is no grid point, so that rounding cannot decide a comparison."""
        return rounded(self.amount(0.2, 0.8) * 1.000137, 8)

    def grid(self, points):
        shares = np.linspace(0, 1, points)
        spacing = self.pick("even", "even", "even", "square", "log", "ragged")
        if spacing == "square":
            shares = shares**2
        elif spacing == "log":
            shares = np.geomspace(0.02, 1, points)
        elif spacing == "ragged":
            shares[1:-1] += [self.random.uniform(-0.35, 0.35) / points for _ in shares[1:-1]]
        return [rounded(self.width * share, 5) for share in shares]

    def use_even_grid(self, points):
        self.case.states["x"] = [self.width * i / (points - 1) for i in range(points)]

    def add(self, shock):
        """Add a shock to the model, and return its name."""
        name = self.pick(*(name for name in "abcekpuvwz" if name not in self.case.shocks))
        self.case.shocks[name] = shock
        middle = {"x": 0.6 * self.width, "q": 0.2 * self.width, **self.case.parameters}
        arguments = laws.arguments_at(shock, middle, self.case.define)
        ranks = np.array(self.random.sample(range(PILOT_DRAWS), PILOT_DRAWS))
        self.pilot[name] = laws.quantiles(shock.family, arguments, (ranks + 0.5) / PILOT_DRAWS)
        return name

    def argument(self, low, high):
        """A number in a range, or sometimes a parameter or a formula of the state."""
        if self.chance(0.75):
            return self.number(low, high)
        parameter = f"theta{len(self.case.parameters)}"
        self.case.parameters[parameter] = self.number(low, high)
        return self.pick(
            parameter,
            f"{low} + {rounded(0.9 * (high - low))} * {self.pick('x', 's')} / {self.width}",
            f"where(x > {self.stock_level()}, {parameter}, {self.number(low, high)})",
        )

    def shape(self, *options):
        """A shape from a short list, since its quantiles are slow and the oracle keeps them."""
        if self.chance(0.85):
            return self.pick(*options)
        return f"where(x > {self.stock_level()}, {self.pick(*options)}, {self.pick(*options)})"

    def discrete(self, values):
        cuts = [0, *sorted(self.random.sample(range(1, 20), len(values) - 1)), 20]
        return Shock("Discrete", (tuple(values), tuple((np.diff(cuts) / 20).tolist())))

    def shock(self, *families):
        """Add a shock of one of these families, or of any, and return its name."""
        families = families or self.random.choices(list(FAMILIES), FAMILIES.values())
        match family := self.pick(*families):
            case "LogNormal":
                arguments = (self.argument(0.05, 0.5), *self.pick((), (), ("median",)))
            case "Uniform" | "Normal":
                arguments = (self.argument(0.1, 0.9),)
            case "Bernoulli":
                arguments = (self.argument(*self.pick((0.1, 0.8), (0.1, 0.8), (0.005, 0.05))),)
            case "Binomial":
                trials = self.pick(3, 10, 25, f"20 * s / {self.width}")
                arguments = (trials, self.argument(0.2, 0.85))
            case "Poisson":
                arguments = (self.argument(*self.pick((0.3, 3), (3, 15))),)
            case "Beta":
                arguments = (self.shape(0.5, 2, 6), self.pick(0.5, 2, 6))
            case "Gamma":
                arguments = (self.shape(0.7, 2, 4, 10), self.argument(0.1, 0.5))
            case "Discrete" if self.chance(0.2):
                values = (self.argument(0.3, 0.7), 1, self.number(1.1, 1.6))
                arguments = (
                    values,
                    (f"0.4 * x / {self.width}", f"0.7 - 0.4 * x / {self.width}", 0.3),
                )
            case "Discrete":
                values = self.pick(range(6), [0.3, 0.55, 0.8, 1, 1.25, 1.7])
                return self.add(self.discrete(self.random.sample(values, self.pick(2, 3, 4, 5))))
            case _:
                lists = {"light": LIGHT_TAILED, "count": SCIPY_COUNTS, "heavy": HEAVY_TAILED}
                return self.add(self.pick(*lists[family]))
        return self.add(Shock(family, arguments))

    def step(self, text):
        """The formula in brackets, or sometimes the name of a step that defines it."""
        if self.chance(0.7):
            return f"({text})"
        name = f"step{len(self.case.define)}"
        self.case.define[name] = text
        return name

    def factor(self, name):
        """A function of one shock that is of the order of 1, and has every moment."""
        shock, draws = self.case.shocks[name], self.pilot[name]
        low, high = self.number(0.3, 0.9), self.number(1.1, 2)
        if shock in HEAVY_TAILED:
            return f"min({self.pick(f'abs({name})', f'max({name}, {low})')}, {2 * high})"
        if shock.family == "Bernoulli":
            return self.pick(f"(1 - {low} * {name})", f"(1 + {name})", f"(1 - {name})", name)
        if draws.min() < 0 or shock.family == "norm":
            term = f"{self.number(0.2, 0.5)} * {name}"
            forms = [f"(1 + {term})", f"max(1 + {term}, {low})", f"abs({low} + {name})"]
            forms.append(f"(1 - {low} * min({name}**2, 1))")
            if shock.family == "Normal":
                forms += [f"exp({term})"] * 3
            return self.pick(*forms)
        mean = rounded(draws.mean())
        z = name if 0.7 < mean < 1.4 else f"({name} / {mean})"
        curved = [f"sqrt({z})", f"{z}**{self.pick(0.7, 1.5, 2)}", f"log(1 + {high} * {z})"]
        curved += [f"exp(-{low} * {z})", f"(2 * {z} / (1 + {z}))"]
        kinked = [f"min({z}, {high})", f"max({z}, {low})", f"abs({z} - {low})"]
        return self.pick(*[z] * 7, *curved, *kinked)

    def threshold(self, text, probability):
        """A quantile of a formula of shocks, moved off any value that a finite shock can give."""
        quantile = np.quantile(evaluate(text, dict(self.pilot), {}), probability)
        return rounded(rounded(quantile, 4) * 1.0000137 + 1.37e-7, 9)

    def interval(self, text, probability):
        start = self.random.uniform(0.02, 0.98 - probability)
        low, high = self.threshold(text, start), self.threshold(text, start + probability)
        if self.chance(0.75):
            return self.pick(f"{low} < {text} < {high}", f"{text} >= {low} and {text} <= {high}")
        return f"abs({text} - {rounded((low + high) / 2, 9)}) < {rounded((high - low) / 2, 3)}"

    def comparison(self, *names):
        """A condition on one shock, or on the sum, difference or product of two."""
        text = self.pick(" + ", " * ", " - ").join(names)
        shocks = [self.case.shocks[name] for name in names]
        draws = evaluate(text, dict(self.pilot), {})
        if len(names) == 1 and shocks[0].family == "Bernoulli":
            return self.pick(text, f"not {text}", f"{text} == 1", f"{text} > 0.5")
        if np.all(draws == draws.round()):
            count = int(self.pick(*draws[:20]))
            signs = ["==", "==", "!=", ">=", "<"]
            alternatives = [f"{text} {sign} {count}" for sign in signs]
            return self.pick(*alternatives, f"{count} <= {text} <= {count + 1}")
        if self.chance(0.35):
            return self.interval(text, self.pick(0.004, 0.02, 0.08, 0.3))
        threshold = self.threshold(text, self.pick(0.01, 0.1, 0.3, 0.5, 0.8, 0.95))
        if self.chance(0.2):
            return f"({text}) * x {self.pick('<', '>')} {threshold} * {self.stock_level()}"
        return f"{text} {self.pick('<', '>', '<=', '>=')} {threshold}"

    def condition(self, name, other):
        """A condition on a shock, and often on `other` or on the stock too."""
        if self.chance(0.45):
            return self.comparison(name)
        if other != name and self.chance(0.45):
            return self.comparison(name, other)
        second = self.comparison(other) if self.chance(0.8) else f"x > {self.stock_level()}"
        form = self.pick("({}) and ({})", "({}) or ({})", "({}) and not ({})", "not (({}) or ({}))")
        return form.format(self.comparison(name), second)

    def switch(self, condition, text):
        """The formula, changed where the condition holds."""
        share, amount = self.number(0.2, 0.8), self.amount(0.1, 0.5)
        condition = self.step(condition)
        return self.pick(
            f"where({condition}, 0, {text})",
            f"where({condition}, min({text}, {amount}), {text})",
            f"where({condition}, {text}, {share} * {text})",
            f"{text} * (1 - {share} * {condition})",
            f"{text} + {amount} * {condition}",
        )

    def disturb(self, text, names):
        """The formula with each of these shocks worked into it, some of them twice."""
        order = self.random.sample(names, len(names))
        if names and self.chance(0.35):
            order.append(self.pick(*names))
        for name in order:
            use = self.pick("product", "product", "product", "sum", "condition", "condition")
            if use == "product":
                text = f"{self.factor(name)} * {text}"
            elif use == "sum":
                text = (
                    f"{text} {self.pick('+', '-')} {self.amount(0.03, 0.2)} * {self.factor(name)}"
                )
            else:
                text = self.switch(self.condition(name, self.pick(*names)), text)
            if self.chance(0.15):
                text = self.pick(
                    f"min({text}, {self.amount(0.4, 0.9)})",
                    f"max({text}, {self.amount(0.05, 0.3)})",
                    f"abs({text} - {self.amount(0.05, 0.3)})",
                )
            text = self.step(text)
        return text

    def earnings(self, names):
        text = self.disturb("h", names)
        return self.pick(
            text,
            text,
            f"{self.number(1, 5)} * {text} - {self.number(0.1, 0.5)} * q**2 / {self.width}",
            f"sqrt(max({text}, 0))",
            f"log(1 + abs({text}))",
        )

    def use_event(self, condition):
        """Let a condition decide the next state, the reward or both, often beside other noise."""
        noise = [self.shock("LogNormal", "Uniform", "Gamma")] if self.chance(0.4) else []
        growth = f"({self.factor(noise[0])} * G)" if noise else "G"
        places = self.pick(["next"], ["reward"], ["next", "reward"], ["next", "reward"])
        self.case.next["x"] = self.switch(condition, growth) if "next" in places else growth
        if "reward" in places:
            self.case.reward = self.switch(condition, "h")

    def finish(self, kind):
        """The case, sometimes with its steps written out, and without what no formula uses."""
        case = self.case
        if self.chance(0.2):
            for name in list(case.define):
                written_out = {name: f"({case.define[name]})"}
                case = case.map(lambda text, steps=written_out: substitute(text, steps))
        formulas = [*case.next.values(), case.reward]
        used = names_reaching(formulas, case.define)
        case.shocks = {name: shock for name, shock in case.shocks.items() if name in used}
        for shock in case.shocks.values():
            shock.map(formulas.append)
        used = names_reaching(formulas, case.define)
        case.define = {name: text for name, text in case.define.items() if name in used}
        case.parameters = {name: value for name, value in case.parameters.items() if name in used}
        case.correlation = tuple(pair for pair in case.correlation if used >= set(pair[:2]))
        case.kind = kind
        return case


def mixed(w):
    names = [w.shock() for _ in range(w.pick(1, 1, 2, 2, 2, 3))]
    in_growth = [name for name in names if w.chance(0.85)]
    w.case.next["x"] = w.disturb("G", in_growth)
    w.case.reward = w.earnings([name for name in names if name not in in_growth or w.chance(0.5)])
    if w.chance(0.1):
        w.case.feasible = "q <= x"
        w.case.actions["q"] = sorted({0, w.pick(*w.case.states["x"][1:5]), w.case.actions["q"][-1]})


def correlated(w):
    names = [w.shock("Normal", "LogNormal") for _ in range(2)]
    w.case.correlation = ((*names, w.pick(-0.9, -0.5, 0.3, 0.7, 0.95)),)
    if w.chance(0.25):
        names.append(w.shock())
    w.case.next["x"] = w.disturb("G", names)
    w.case.reward = w.earnings(names[: w.pick(1, 2, 2)])


def two_states(w):
    """A second stock or a regime, whose shock is shared, correlated or its own."""
    w.case.states["x"] = w.grid(7)
    w.case.actions["q"] = w.case.actions["q"][-2:]
    link = w.pick("shared", "shared", "correlated", "own")
    if link == "correlated":
        first, second = (w.shock("Normal", "LogNormal") for _ in range(2))
        w.case.correlation = ((first, second, w.pick(-0.8, 0.6)),)
    else:
        first = w.shock()
        second = first if link == "shared" else w.shock()
    if w.chance(0.35):
        w.case.states["y"], w.case.choices = [0, 1], ("y",)
        w.case.next["y"] = f"where({w.comparison(second)}, 1 - y, y)"
        w.case.next["x"] = w.disturb("where(y, 0.6 * G, G)", [first])
    else:
        w.case.states["y"] = w.grid(w.pick(3, 4))
        w.case.next["y"] = w.disturb(f"(0.7 * y + 0.2 * {w.pick('x', 'K')})", [second])
        w.case.next["x"] = w.disturb(w.pick("G", f"(G * (1 - 0.3 * y / {w.width}))"), [first])
    w.case.reward = w.earnings(w.pick([], [first], [second]))


def regime(w):
    """One of a few regimes, or of many, is unlike the others."""
    count = w.pick(3, 4, 5, 20, 100)
    equally_likely = Shock("Discrete", (tuple(range(count)), (1 / count,) * count))
    name = w.add(w.discrete(range(count)) if count < 20 else equally_likely)
    w.use_event(f"{name} == {w.random.randrange(count)}")


def logic(w):
    """Only some combinations of two events matter, to the level or to the form of a formula."""
    a, b = w.shock("Bernoulli"), w.shock("Bernoulli")
    if w.chance(0.6):
        w.use_event(w.pick(f"{a} and not {b}", f"{a} != {b}", f"not {a} or {b}", f"{a} > {b}"))
    else:
        z = w.shock("LogNormal", "Uniform", "Gamma")
        w.case.next["x"] = f"G * {z} * (1 + {a} * (1 - {b}) * {z})"
        w.case.reward = w.pick("h", f"h * {z} * (1 - {b} * (1 - {a}) * {z})")


def narrow_interval(w):
    name = w.add(UNIT_UNIFORM) if w.chance(0.4) else w.shock("LogNormal", "Normal", "Beta", "light")
    w.use_event(w.interval(name, w.pick(0.004, 0.01, 0.03, 0.08)))


def large_count(w):
    """A few values in the midst of a large count, or a count of a huge number of trials."""
    if w.chance(0.6):
        name = w.add(w.pick(Shock("Poisson", (w.number(60, 400),)), Shock("Binomial", (600, 0.4))))
    else:
        trials = w.pick(1e6, 1e9, 1e12, 1e15)
        name = w.add(Shock("Binomial", (trials, w.pick(3, 10) / trials)))
    low = int(w.pilot[name][0])
    w.use_event(f"{low} <= {name} <= {low + w.pick(0, 1, 3)}")


def island(w):
    """An event inside the range of two shocks, which touches neither's ends."""
    names = [w.add(UNIT_UNIFORM) if w.chance(0.65) else w.shock("Normal", "Uniform") for _ in "uv"]
    squares = [f"({name} - {w.threshold(name, w.number(0.2, 0.8)):.2f})**2" for name in names]
    w.use_event(f"{' + '.join(squares)} < {w.pick(0.003, 0.01, 0.04)}")


def many_shocks(w):
    """The tail of a sum of up to seven shocks."""
    w.case.states["x"] = w.grid(7)
    w.case.actions["q"] = w.case.actions["q"][-2:]
    shock = w.pick(Shock("Normal", (1,)), Shock("Normal", (1,)), Shock("Uniform", (0.5,)))
    total = " + ".join(w.add(shock) for _ in range(w.pick(3, 4, 4, 5, 7)))
    w.use_event(f"{total} < {w.threshold(total, w.pick(0.01, 0.05))}")


def heavy_tail(w):
    """A capped shock with no variance, or no mean."""
    name = w.shock("heavy")
    size = name if w.pilot[name].min() >= 0 else f"max({name}, 0)"
    w.case.next["x"] = f"min({size} * G, {w.amount(0.6, 1)})"
    w.case.reward = w.pick("h", f"min({size} * h, {w.amount(0.5, 2)})", f"h * min({size}, 10)")


def singular_end(w):
    """A reward with a finite mean, and a pole at or near an end of the shock's range."""
    if w.chance(0.5):
        name = w.add(Shock("Beta", (w.pick(0.5, 2), 0.5)))
        share = f"q / {w.case.actions['q'][-1]}"
        w.case.reward = w.pick(f"2 * {share} + log(1 - {name} * ({share}))", f"h * log({name})")
    else:
        name = w.add(Shock("Uniform", (w.pick(0.99, 0.999),)))
        w.case.reward = w.pick(f"-h / {name}", f"h * log({name})", f"h / sqrt({name})")
    w.case.next["x"] = w.disturb("G", [name])


def exact_division(w):
    """A quotient that equals its threshold exactly at one grid point."""
    w.width, w.case.actions["q"], w.case.parameters["K"] = 100, [0, 20], 80
    w.use_even_grid(w.pick(11, 21))
    condition = f"x / 100 {w.pick('>', '<=')} {w.pick(0.3, 0.35, 0.6, 0.7, 0.7, 0.95)}"
    if w.chance(0.5):
        w.case.feasible = f"q == 0 or {condition}"
        w.case.next["x"] = w.disturb("G", [w.shock()])
    else:
        w.use_event(condition)


def midway(w):
    """Outcomes that fall midway between grid points, and are snapped."""
    w.use_even_grid(11)
    w.case.actions["q"] = [0, w.width / 20, w.width / 5]
    w.case.interpolation = "nearest"
    w.case.next["x"] = f"{w.add(w.discrete([0.5, 1, 1.5]))} * s"


def implementation_error(w):
    """An action carried out with error. No condition holds it, as its grid would blur a jump."""
    w.case.interpolation = "linear"
    w.case.states["x"] = w.grid(w.pick(7, 9, 11))
    w.case.implementation["q"] = w.pick(
        Shock("LogNormal", (w.number(0.1, 0.45),)),
        Shock("Uniform", (w.number(0.2, 0.6),)),
        Shock("Gamma", (4, 0.25)),
    )
    w.case.reward = w.pick("h", "sqrt(h)", f"h - 0.3 * h**2 / {w.width}")
    if w.chance(0.4):
        w.case.next["x"] = f"{w.add(Shock('LogNormal', (w.number(0.1, 0.3),)))} * G"
    match w.pick("quota", "quota", "huge quota", "rate"):
        case "huge quota":
            w.case.actions["q"] = [*w.case.actions["q"][-2:], 20 * w.width]
        case "rate":  # the far tail comes near a rate of 0, which is barred
            w.case.states["x"] = np.linspace(0.1 * w.width, w.width, 10).round(6).tolist()
            w.case.actions["q"] = [0, w.number(0.15, 0.3), w.number(0.4, 0.6)]
            w.case.define["h"] = "x * (1 - exp(-q))"
            w.case.reward = "log(h)"


FOCUSED = [
    correlated,
    two_states,
    regime,
    logic,
    narrow_interval,
    large_count,
    island,
    implementation_error,
    many_shocks,
    heavy_tail,
    correlated,
    two_states,
    singular_end,
    exact_division,
    midway,
    implementation_error,
    two_states,
]
KINDS = [kind for focused in FOCUSED for kind in (mixed, focused)]
