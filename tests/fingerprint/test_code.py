"""Fingerprints of users' functions: each script defines `f`, and `@@` is what gets edited."""

import importlib
import json
import os
import subprocess
import sys
import textwrap

import pytest

from fishmdp.fingerprint.keys import Unkeyable, fingerprint

IMPORTS = """
import abc, dataclasses, enum, functools, math, operator, os, random, sys, time, types, typing
import numpy as np
"""

SCRIPTS = {
    "constant": "f = lambda x: @@ * x",
    "global": "r = @@\ndef f(x): return r * x",
    "array": "t = np.zeros(5000); t[2500] = @@\ndef f(x): return t[x]",
    "dict": "p = {'r': [0, {'K': @@}]}\ndef f(x): return p['r'][1]['K'] * x",
    "set": "s = {'cod', 'ling', 'hake', 'sole', @@}\ndef f(x): return len(s) * x",
    "literal set": "def f(x): return x in {'cod', 'ling', 'hake', 'sole', @@}",
    "closure": "def make(r): return lambda x: r * x\nf = make(@@)",
    "default": "def f(x, r=@@): return r * x",
    "keyword default": "def f(x, *, r=@@): return r * x",
    "argument name": "def f(x@@): return 0",
    "nested lambda": "r = @@\ndef f(x): return (lambda y: (lambda: r * y)())(x)",
    "comprehension": "r = @@\ndef f(x): return sum([r * y for y in x]) + max(y for y in x)",
    "nested class": "r = @@\ndef f(x):\n class P: a = r\n return P.a * x",
    "function attribute": "def f(x): return f.r * x\nf.r = @@",
    "helper": "r = @@\ndef g(x): return r * x\ndef f(x): return g(x)",
    "helper's name": "def g@@(): pass\nh = g@@\ndef f(x): return h.__name__ == 'g1'",
    "helpers in a dict": "d = {'a': lambda x: @@}\ndef f(x): return d['a'](x)",
    "recursion": "def g(x): return f(x - 1) if x else @@\ndef f(x): return g(x)",
    "shadowed builtin": "def abs(x): return @@\ndef f(x): return abs(x)",
    "library function": "g = (np.exp, np.log)[@@ - 1]\ndef f(x): return g(x)",
    "library attribute": "def f(x): return np.log1p(x) * math.pi * np.r_[@@] * np.finfo(float).eps",
    "library as a value": "def f(x, xp=(np, math)[@@ - 1]): return xp.exp(x)",
    "constant of sys": "def f(x): return @@ * sys.float_info.epsilon",
    "ufunc method": "f = (np.add, np.multiply)[@@ - 1].reduce",
    "scipy": """
        import scipy
        from scipy import optimize, stats
        from scipy.special import expit, logsumexp
        def f(x):
            root = optimize.brentq(math.sin, 3, 4) * scipy.integrate.quad(expit, 0, 1)[0]
            return root * logsumexp(x) * stats.norm.cdf(x, @@) * np.linalg.norm(x)
    """,
    "library imported inside": "def f(x):\n import numpy as n\n return n.linalg.norm(x) * @@",
    "guard": "def f(x):\n if x < 0: raise ValueError(f'{x}')\n print(x)\n return @@",
    "partial": "f = functools.partial(lambda r, x: r * x, @@)",
    "partial keyword": "f = functools.partial(np.clip, a_min=0, a_max=@@)",
    "itemgetter": "f = operator.itemgetter(@@)",
    "bound builtin": "get = {'r': @@}.get\ndef f(x): return get('r')",
    "vectorize": "r = @@\nf = np.vectorize(lambda x: r * x, otypes=[float]); f([1.0])",
    "lru_cache": "r = @@\n@functools.lru_cache\ndef g(n): return r * n\ndef f(x): return g(2) * x",
    "decorator": """
        def scaled(g, by=@@):
            return functools.wraps(g)(lambda x: by * g(x))
        f = scaled(lambda x: x)
    """,
    "posing as numpy": "f = functools.wraps(np.sum)(lambda x: @@)",
    "object state": """
        class G:
            def __init__(self, r): self.r = r
            def __call__(self, x): return self.r * x
        f = G(@@)
    """,
    "slots": """
        class G:
            __slots__ = ('__r', 'unset')
            def __init__(self, r): self.__r = r
            def grow(self, x): return self.__r * x
        f = G(@@).grow
    """,
    "other method": """
        class G:
            def rate(self): return @@
            def grow(self, x): return self.rate() * x
        f = G().grow
    """,
    "base class": """
        class Base(abc.ABC):
            r = @@
            def grow(self, x): return self.r * x
        class G(Base):
            def grow(self, x): return super().grow(x)
        f = G().grow
    """,
    "property": "class P:\n r = property(lambda self: @@)\np = P()\ndef f(x): return p.r",
    "cached property": """
        class P:
            @functools.cached_property
            def r(self): return @@
        p = P()
        def f(x): return p.r
    """,
    "static method": "class P:\n g = staticmethod(lambda: @@)\ndef f(x): return P.g()",
    "class method": "class P:\n r = @@\n g = classmethod(lambda cls, x: cls.r)\nf = P.g",
    "class as a namespace": "class P: r = @@\ndef f(x): return P.r * x",
    "dataclass": """
        @dataclasses.dataclass(frozen=True)
        class P:
            r: float
        p = P(@@)
        def f(x): return dataclasses.replace(p).r * x
    """,
    "dataclass factory": """
        @dataclasses.dataclass
        class P:
            r: list = dataclasses.field(default_factory=lambda: [@@])
        def f(x): return P().r[0] * x
    """,
    "named tuple default": "class P(typing.NamedTuple):\n r: float = @@\ndef f(x): return P().r",
    "joined arrays": "r = @@\ndef f(x): return np.r_['0,2', x, r], np.c_[0:r], np.bmat([[x, x]])",
    "attribute in a format": """
        c = types.ModuleType('c'); c.r = @@
        def f(x): return float('{0.r}'.format(c))
    """,
    "enum": "M = enum.Enum('M', 'A B'); m = M(@@)\ndef f(x): return m is M.A",
    "int enum": "M = enum.IntEnum('M', {'A': @@})\ndef f(x): return M.A * x",
    "identity": """
        class Mode: pass
        A, B = Mode(), Mode()
        m = (A, B)[@@ - 1]
        def f(x): return x if m is A else 0
    """,
    "dict subclass": "class P(dict): __getattr__ = dict.get\np = P(r=@@)\ndef f(x): return p.r",
    "getattr": "p = types.SimpleNamespace(r=@@)\ndef f(x): return getattr(p, 'r') * x",
    "module attribute": "c = types.ModuleType('c'); c.r = @@; c.os = os\ndef f(x): return c.r",
    "module as an argument": """
        c = types.ModuleType('c'); c.r = @@; c.os = os
        def g(settings): return settings.r
        def f(x): return g(c) * x
    """,
    "module in a branch": """
        a, b = types.ModuleType('a'), types.ModuleType('b'); a.r, b.r = @@, 0
        def f(x): return (a if x else b).r
    """,
    "unused methods that cannot be keyed": """
        class G:
            def __init__(self, path=None): self.r = np.loadtxt(path) if path else @@
            def __call__(self, x): return self.r * x
            def plot(self):
                import matplotlib.pyplot as plt
                plt.plot(self.r)
        f = G()
    """,
    "many names": "\n".join(f"v{i} = {i}" for i in range(300))
    + f"\nz = @@\ndef f(x): return [{', '.join(f'v{i}' for i in range(300))}, np.exp(z)]",
}

REFUSED = {
    "def f(x): return np.bmat('A,B')": "bmat, which if given text",
    "def f(x): return np.r_['A,B'][0, 1]": "r_, which if given text",
    "def f(x): return np.c_['A' if x else (x, x)]": "c_, which if given text",
    "join, names = np.r_, 'A,B'\ndef f(x): return join[names]": "join, which if given text",
    "f = functools.partial(np.bmat, 'A,B')": "if given text",
    "def f(x): return float(open('r.txt').read())": "open",
    "def f(x): return eval('r')": "eval",
    "def f(x): return globals()['r']": "globals",
    "def f(x): return __import__('os')": "__import__",
    "def f(x): return hash('r')": "hash",
    "def f(x): return os.environ['R']": "module os",
    "from os import environ\ndef f(x): return environ['R']": "Environ",
    "from os import getenv\ndef f(x): return getenv('R')": "getenv",
    "def f(x): return sys.argv[1]": "sys.argv",
    "def f(x): return sys.modules['config'].r": "sys.modules",
    "def f(x): return time.time()": "module time",
    "from time import time\ndef f(x): return time()": "time.time",
    "def f(x):\n import time\n return time.time()": "module time",
    "def f(x):\n import pandas\n return pandas.read_csv('r')": "module pandas",
    "import numexpr\ndef f(x): return numexpr.evaluate('r * x')": r"^numexpr\S*evaluate \(",
    "import pandas\nt = pandas.DataFrame({'r': [1]})\ndef f(x): return t.r[0]": "DataFrame",
    "def f(x):\n import no_such_settings": "fails to import",
    "def f(x): return np.datetime64('now')": "datetime64",
    "def f(x): return random.random()": "module random",
    "from random import random\ndef f(x): return random()": "Random",
    "def f(x): return np.random.normal()": "numpy.random",
    "from numpy.random import normal\ndef f(x): return normal()": "RandomState",
    "from numpy.random import default_rng\ndef f(x): return default_rng()": "default_rng",
    "rng = np.random.default_rng(0)\ndef f(x): return rng.normal()": "Generator.*through rng",
    "from scipy import stats\ndef f(x): return stats.norm.rvs()": "rvs",
    "from scipy import stats\nf = stats.norm(1).rvs": "rvs",
    "from scipy import stats\nd = stats.norm()\ndef f(x): return getattr(d, 'rvs')()": "rvs",
    "from scipy import io\ndef f(x): return io.loadmat('r')": "scipy.io",
    "def g(): return np.load('r.npy')\ndef f(x): return g()": r"numpy.load .*g > np.load",
    "def f(x, xp=np): return xp.loadtxt('r')": "loadtxt",
    "def f(x):\n from numpy import fromfile\n return fromfile('r')": "fromfile",
    "f = functools.partial(np.genfromtxt, 'r')": "genfromtxt",
    "f = functools.singledispatch(lambda x: x)": "singledispatch",
    "def f(x): return f.__globals__['r']": "__globals__",
    "c = types.ModuleType('c')\ndef f(x): return getattr(c, x)": "chosen at run time",
    "c = types.ModuleType('c')\ndef f(x): return c.__dict__[x]": "chosen at run time",
    "c = types.ModuleType('c'); c.__getattr__ = len\ndef f(x): return c.r": "computes",
    "class M(type): r = 1\nclass P(metaclass=M): pass\ndef f(x): return P.r": "metaclass",
    "class R(random.Random): pass\ndef f(x): return R().random()": "extends random.Random",
    "class G:\n def g(s): return open('r')\n def __call__(s): return s.g()\nf = G()": "G > g",
    "class G:\n def g(s): return open('r')\no = G()\ndef f(x): return getattr(o, x)()": "open",
    "class G:\n def __init__(s): s.r = open('r')\ndef f(x): return G().r": "open",
    "def h(): return open('r')\nclass G:\n def unused(s): h()\n def __call__(s): h()\nf = G()": (
        "open"
    ),
}


def source_of(script, edit="1"):
    return IMPORTS + textwrap.dedent(script).replace("@@", edit)


def define(script, edit="1", filename="model.py"):
    namespace = {"__name__": "__main__"}
    exec(compile(source_of(script, edit), filename, "exec"), namespace)
    return namespace["f"]


@pytest.mark.parametrize("script", SCRIPTS.values(), ids=SCRIPTS)
def test_an_edit_changes_the_key_and_a_rerun_does_not(script):
    key = fingerprint(define(script))
    assert fingerprint(define(script, filename="elsewhere.py")) == key
    assert fingerprint(define(script, "2")) != key


@pytest.mark.parametrize(("script", "named"), REFUSED.items())
def test_what_a_key_cannot_cover_is_refused_by_name(script, named):
    with pytest.raises(Unkeyable, match=named):
        fingerprint(define(script))


@pytest.mark.parametrize("seed", ["1", "2"])
def test_keys_are_the_same_in_another_process(seed):
    child = """
import json, sys
from fishmdp.fingerprint.keys import fingerprint
for source in json.load(sys.stdin):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    print(fingerprint(namespace["f"]))
"""
    keys = subprocess.check_output(
        [sys.executable, "-c", child],
        input=json.dumps([source_of(script) for script in SCRIPTS.values()]),
        env={**os.environ, "PYTHONHASHSEED": seed},
        text=True,
    )
    here = {name: fingerprint(define(script)) for name, script in SCRIPTS.items()}
    assert dict(zip(SCRIPTS, keys.split(), strict=True)) == here


def test_comments_docstrings_lines_and_unread_globals_do_not_count():
    before = "r, price = 1, 1\ndef f(x):\n 'Grow.'\n return r * x"
    after = "\n\nr, price = 1, 2\ndef f(x):\n 'Grow the stock.'\n # linear\n\n return (r * x)"
    assert fingerprint(define(before)) == fingerprint(define(after))


def test_operators_count():
    keys = {fingerprint(define("def f(x, y): return x @@ y", sign)) for sign in "+-*/<>"}
    assert len(keys) == 6


def test_a_change_in_place_is_seen_and_a_call_is_no_change():
    f = define(
        "t = np.ones(3)\ng = functools.cache(lambda: 2)\nf = np.vectorize(lambda x: g() * t[x])"
    )
    key = fingerprint(f)
    for _ in range(100):  # enough for the interpreter to specialise the code
        f([0, 1])
    assert fingerprint(f) == key
    f.pyfunc.__globals__["t"][1] = 2
    assert fingerprint(f) != key


@pytest.fixture
def package(tmp_path, monkeypatch):
    """Return a function that writes a user's package afresh, as before a new run."""

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] == "my_fishery"]:
            del sys.modules[name]

    def write(r, price):
        (tmp_path / "my_fishery").mkdir(exist_ok=True)
        for name, text in {
            "__init__": "",
            "config": f"import os\nr = {r}\nprice = {price}\ndef grow(x): return r * x",
            "relative": "def grow(x):\n from .config import r\n return r * x",
        }.items():
            (tmp_path / "my_fishery" / f"{name}.py").write_text(text)
        forget()
        importlib.invalidate_caches()

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield write
    forget()


@pytest.mark.parametrize(
    "script",
    [
        "from my_fishery import config\ndef f(x): return config.r * x",
        "import my_fishery.config\ndef f(x): return my_fishery.config.grow(x)",
        "from my_fishery.config import grow as f",
        "from my_fishery.relative import grow as f",
        "def f(x):\n from my_fishery import config\n return config.r * x",
        "def f(x):\n from my_fishery.config import grow\n return grow(x)",
        "def f(x):\n import my_fishery.config\n return my_fishery.config.r * x",
        "def f(x):\n import my_fishery.config as c\n return c.r * x",
    ],
)
def test_a_users_module_counts_by_what_is_read_from_it(package, script):
    keys = []
    for r, price in [(1, 1), (1, 2), (2, 2)]:
        package(r, price)
        f = define(script)
        keys.append(fingerprint(f))
        assert f(1) == r
    assert keys[0] == keys[1] != keys[2]


def test_a_users_module_may_have_the_name_of_a_standard_one(tmp_path, monkeypatch):
    path = tmp_path / "statistics.py"
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    keys = set()
    for r in (1, 2):
        path.write_text(f"def mean(x): return {r}")
        spec = importlib.util.spec_from_file_location("statistics", path)
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        monkeypatch.setitem(sys.modules, "statistics", module)
        keys.add(fingerprint(module.mean))
    assert len(keys) == 2
