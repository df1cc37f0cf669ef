"""One PTX kernel as C. Whatever is not understood, down to a single modifier, is an error."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

TYPES = {"pred", "f32", "f64", *(family + str(bits) for family in "usb" for bits in (8, 16, 32, 64))}
SPECIAL = {"%tid.x": "tid", "%ntid.x": "ntid", "%ctaid.x": "ctaid"}
INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/", "rem": "%", "and": "&", "or": "|", "xor": "^"}
COMPARE = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
COMPARE_UNSIGNED = {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
ROUND_TO_INTEGER = {"rzi": "trunc", "rmi": "floor", "rpi": "ceil", "rni": "rint"}
WIDER = {"s16": "s32", "u16": "u32", "s32": "s64", "u32": "u64", "s64": "__int128", "u64": "unsigned __int128"}


class UnknownInstruction(Exception):
    pass


@dataclass
class Translation:
    name: str
    source: str
    parameters: list  # (offset, size) of each
    max_threads: int


def bits_in(kind):
    return 8 if kind == "pred" else int(kind[1:])


class Translator:
    def __init__(self, ptx):
        self.lines = re.sub(r"//.*", "", ptx).splitlines()
        self.registers, self.symbols, self.parameters = {}, {}, []
        self.local_size, self.products = 0, set()

    def read(self, operand, kind):
        if operand[:2] in ("0f", "0d"):
            held = "b32" if operand[1] == "f" else "b64"
            return f"{held}_as_{kind}(0x{operand[2:]}ull)" if kind[0] == "f" else f"(({kind})0x{operand[2:]}ull)"
        if operand in SPECIAL or operand in self.symbols or re.fullmatch(r"-?(\d+|0x\w+)U?", operand):
            value = SPECIAL.get(operand, self.symbols.get(operand, operand.rstrip("U") + "ull"))
            return f"({value}!=0)" if kind == "pred" else f"(({kind}){value})"
        if operand.startswith("!"):
            return f"!{self.read(operand[1:], kind)}"
        held, name = self.register(operand)
        if (held[0] == "f") != (kind[0] == "f"):
            size = bits_in(held)
            name = f"f{size}_as_b{size}({name})" if held[0] == "f" else f"b{bits_in(kind)}_as_{kind}({name})"
        return name if held == kind else f"(({kind}){name})"

    def register(self, operand):
        held = self.registers.get(operand) or self.registers.get(operand.rstrip("0123456789") + "<>")
        if held is None:
            raise UnknownInstruction(f"the operand {operand}")
        self.used.add((held, name := "r_" + operand.lstrip("%")))
        return held, name

    def write(self, operand, kind, value):
        if operand == "_":
            return ""
        held, name = self.register(operand)
        if (held[0] == "f") != (kind[0] == "f"):
            size = bits_in(held)
            value = f"b{size}_as_f{size}({value})" if held[0] == "f" else f"{kind}_as_b{bits_in(kind)}({value})"
            return f"{name}={value};"
        return f"{name}=({kind})({value});"

    def memory(self, head, modifiers, kind, operands, line):
        spaces = {"global": "GLOBAL", "local": "LOCAL", "param": "PARAM"}
        space = next((spaces[m] for m in modifiers if m in spaces), "GENERIC")
        rest = set(modifiers) - {*spaces, "nc", "v2", "v4"}
        if rest != ({"add"} if head in ("atom", "red") else set()):
            raise UnknownInstruction(".".join(modifiers))
        place = next(operand for operand in operands if operand.startswith("["))
        values = [operand for operand in operands if operand is not place]
        base, _, offset = place.strip("[]").partition("+")
        size = bits_in(kind) // 8 * (len(values) if head in ("ld", "st") else 1)
        code = f"p=at(t,{space},{self.read(base, 'u64')}+({offset or 0}),{size},{line});"
        if head in ("atom", "red"):
            old = f"__atomic_fetch_add(({kind}*)p,{self.read(values[-1], kind)},0)"
            return code + (self.write(values[0], kind, old) if head == "atom" else old + ";")
        for index, value in enumerate(values):
            cell = f"(({kind}*)p)[{index}]"
            code += self.write(value, kind, cell) if head == "ld" else f"{cell}={self.read(value, kind)};"
        return code

    def move(self, kind, operands, text):
        half = f"b{bits_in(kind) // 2}"
        if len(operands) == 2:
            return self.write(operands[0], kind, self.read(operands[1], kind))
        if len(operands) != 3:
            raise UnknownInstruction(text)
        if text.startswith("{"):
            whole = self.read(operands[2], kind)
            return self.write(operands[0], half, whole) + self.write(operands[1], half, f"{whole}>>{bits_in(half)}")
        low, high = self.read(operands[1], half), self.read(operands[2], half)
        return self.write(operands[0], kind, f"({kind}){high}<<{bits_in(half)}|{low}")

    def floating(self, op, kind, operands):
        """`op` is without its type. A multiply with no rounding mode may be fused into an add that has none."""
        v, f = [self.read(operand, kind) for operand in operands[1:]], "f" if kind == "f32" else ""
        head = op.partition(".")[0]
        if op == "mul" and operands[0] in self.products:
            name = self.register(operands[0])[1]
            self.used |= {(kind, name + "_a"), (kind, name + "_b")}
            return f"({name}_a={v[0]},{name}_b={v[1]},{v[0]}*{v[1]})"
        if op in ("add", "sub") and (fused := [i for i in (0, 1) if operands[1 + i] in self.products]):
            signs, product = ["", "-" * (op == "sub")], v[fused[0]]
            other = f"{signs[1 - fused[0]]}{v[1 - fused[0]]}"
            return f"sloppy?__builtin_fma{f}({signs[fused[0]]}{product}_a,{product}_b,{other}):{v[0]}{INFIX[op]}{v[1]}"
        if op in ("add", "sub", "mul", "add.rn", "sub.rn", "mul.rn", "div.rn", "div.full", "div.approx"):
            value = f"{v[0]}{INFIX[head]}{v[1]}"
        elif op in ("rcp.rn", "rcp.approx", "sqrt.rn", "sqrt.approx"):
            value = f"1/{v[0]}" if head == "rcp" else f"__builtin_sqrt{f}({v[0]})"
        elif op in ("fma.rn", "abs", "min", "max", "neg"):
            names = {"fma": f"__builtin_fma{f}", "abs": f"__builtin_fabs{f}", "min": "least", "max": "most", "neg": "-"}
            value = f"{names[head]}({','.join(v)})"
        else:
            raise UnknownInstruction(op)
        return f"approximate(t,{value})" if op.endswith(("approx", "full")) else value

    def integer(self, op, kind, operands):
        """The result's type and its value."""
        v, bits = [self.read(operand, kind) for operand in operands[1:]], bits_in(kind)
        if op in ("div", "rem"):  # A GPU does not trap on these.
            return kind, f"{v[1]}?({WIDER[kind]}){v[0]}{INFIX[op]}{v[1]}:-1"
        if op in ("add", "sub", "and", "or", "xor", "mul.lo"):
            return kind, f"{v[0]}{INFIX[op.removesuffix('.lo')]}{v[1]}"
        if op in ("mul.wide", "mad.wide"):
            addend = f"+{self.read(operands[3], WIDER[kind])}" if op == "mad.wide" else ""
            return WIDER[kind], f"({WIDER[kind]}){v[0]}*{v[1]}{addend}"
        if op in ("shl", "shr"):
            amount, filled = (
                self.read(operands[2], "u32"),
                f"{v[0]}>>{bits - 1}" if (op, kind[0]) == ("shr", "s") else 0,
            )
            return kind, f"{amount}<{bits}?{v[0]}{'<<' if op == 'shl' else '>>'}{amount}:{filled}"
        if op in ("bfe", "bfi"):
            start, length = (self.read(operand, "u32") for operand in operands[-2:])
            mask = f"(((unsigned __int128)1<<{length})-1)"
            if op == "bfi":
                return kind, f"{v[1]}&~({mask}<<{start})|({v[0]}&{mask})<<{start}"
            return kind, f"({kind})({v[0]}<<({bits}-{start}-{length}))>>({bits}-{length})"
        v += [""] * 2
        both = f"((u64){v[1]}<<32|{v[0]})"
        known = {
            "mad.lo": f"{v[0]}*{v[1]}+{v[2]}",
            "mul.hi": f"({WIDER.get(kind)}){v[0]}*{v[1]}>>{bits}",
            "min": f"{v[0]}<{v[1]}?{v[0]}:{v[1]}",
            "max": f"{v[0]}>{v[1]}?{v[0]}:{v[1]}",
            "abs": f"{v[0]}<0?-{v[0]}:{v[0]}",
            "neg": f"-{v[0]}",
            "not": f"{'!' if kind == 'pred' else '~'}{v[0]}",
            "popc": f"__builtin_popcountll({v[0]})",
            "clz": f"{v[0]}?__builtin_clzll({v[0]})-{64 - bits}:{bits}",
        }
        if bits == 32:
            known |= {"brev": f"reverse({v[0]})", "prmt": f"permute({v[0]},{v[1]},{v[2]})"}
            known |= {"shf.l.wrap": f"{both}<<({v[2]}&31)>>32", "shf.r.wrap": f"{both}>>({v[2]}&31)"}
        if kind == "u32":
            known["bfind.shiftamt"] = f"{v[0]}?__builtin_clz({v[0]}):-1"
        if op not in known:
            raise UnknownInstruction(op)
        return kind, known[op]

    def compare(self, test, kind, a, b):
        if kind[0] != "f" and test in COMPARE | COMPARE_UNSIGNED:
            return f"{a}{(COMPARE | COMPARE_UNSIGNED)[test]}{b}"
        unordered = f"({a}!={a}||{b}!={b})"
        if test in ("nan", "num"):
            return "!" * (test == "num") + unordered
        if test.removesuffix("u") not in COMPARE:
            raise UnknownInstruction(test)
        plain = f"{a}{COMPARE[test.removesuffix('u')]}{b}"
        return f"{plain}||{unordered}" if test.endswith("u") else f"{plain}&&!{unordered}" if test == "ne" else plain

    def convert(self, modifiers, source, operands):
        *rounding, target = modifiers
        value = self.read(operands[1], source)
        if rounding and rounding[0] in ROUND_TO_INTEGER and len(rounding) == 1:
            value = f"__builtin_{ROUND_TO_INTEGER[rounding[0]]}({value})"
            value = value if target[0] == "f" else f"to_{target}({value})"
        elif rounding not in ([], ["rn"]) or target not in TYPES:
            raise UnknownInstruction(".".join(modifiers))
        return self.write(operands[0], target, value)

    def statement(self, op, text, line):
        operands = [operand.strip(" {}\t") for operand in text.split(",") if operand.strip()]
        if op in ("bra", "bra.uni"):
            return f"goto {operands[0].lstrip('$')};"
        if op in ("ret", "exit", "trap"):
            return f"fault(t,TRAP,0,{line});" if op == "trap" else "return;"
        if "." not in op or op.rpartition(".")[2] not in TYPES:
            raise UnknownInstruction(op)
        head, *modifiers, kind = op.split(".")
        bare = op.rpartition(".")[0]
        if head in ("ld", "st", "atom", "red"):
            return self.memory(head, modifiers, kind, operands, line)
        if bare == "mov":
            return self.move(kind, operands, text)
        if head == "cvt":
            return self.convert(modifiers, kind, operands)
        windows = {
            "cvta.local": "+LOCAL_WINDOW",
            "cvta.to.local": "-LOCAL_WINDOW",
            "cvta.global": "",
            "cvta.to.global": "",
        }
        if bare in windows:
            return self.write(operands[0], kind, self.read(operands[1], kind) + windows[bare])
        if head == "setp" and len(modifiers) == 1:
            a, b = (self.read(operand, kind) for operand in operands[1:])
            return self.write(operands[0], "pred", self.compare(modifiers[0], kind, a, b))
        if bare == "selp":
            a, b = (self.read(operand, kind) for operand in operands[1:3])
            return self.write(operands[0], kind, f"{self.read(operands[3], 'pred')}?{a}:{b}")
        if kind[0] == "f":
            return self.write(operands[0], kind, self.floating(bare, kind, operands))
        return self.write(operands[0], *self.integer(bare, kind, operands))

    def declare(self, line):
        """Whether `line` is a declaration or a directive that is understood."""
        if found := re.fullmatch(r"\.param (?:\.align (\d+) )?\.(\w+) (\w+)(?:\[(\d+)\])?,?", line):
            size = bits_in(found[2]) // 8 * int(found[4] or 1)
            end = sum(self.parameters[-1]) if self.parameters else 0
            self.parameters.append((end + -end % int(found[1] or size), size))
            self.symbols[found[3]] = self.parameters[-1][0]
        elif found := re.fullmatch(r"\.reg \.(\w+)\s+(%?\w+)(<\d+>)?;", line):
            self.registers[found[2] + "<>" * bool(found[3])] = found[1]
        elif found := re.fullmatch(r"\.local \.align \d+ \.b8\s+(\w+)\[(\d+)\];", line):
            self.symbols[found[1]], self.local_size = self.local_size, self.local_size + int(found[2])
        elif found := re.fullmatch(r"\.maxntid (\d+).*", line):
            self.max_threads = int(found[1])
        elif found := re.fullmatch(r"\.visible \.entry (\w+)\(", line):
            self.name = found[1]
        else:
            return line in ("", ")", "{", "}") or bool(
                re.match(r"\.(version|target|address_size|minnctapersm|pragma) ", line)
            )
        return True

    def translate(self):
        self.used, self.max_threads = set(), 1024
        written = re.findall(r"^\s*(?:@\S+\s+)?([a-z][\w.]*)\s+(\{[^}]*\}|%\w+)", "\n".join(self.lines), re.M)
        times = Counter(name for op, names in written for name in re.findall(r"%\w+", names))
        self.products = {name for op, name in written if op in ("mul.f32", "mul.f64") and times[name] == 1}
        body, sizes = ["visits[0]++;"], [0]
        for number, whole in enumerate(self.lines, 1):
            for line in map(
                str.strip, re.findall(r"[^;]+;?", re.sub(r"^\s*\{(?=\s*\.reg)|(?<=;)\s*\}\s*$", "", whole))
            ):
                if self.declare(line):
                    continue
                found = re.fullmatch(r"(?:@(!?%\w+)\s+)?([a-z][\w.]*)\s*(.*);", line)
                if found:
                    try:
                        code = self.statement(found[2], found[3], number)
                    except UnknownInstruction:
                        raise UnknownInstruction(f"line {number} of the PTX: {line}") from None
                    body.append(f"if({self.read(found[1], 'pred')}){{{code}}}" if found[1] else code)
                    sizes[-1] += not found[2].startswith(("mov.", "ld.param"))  # ptxas removes nearly all of these.
                elif re.fullmatch(r"\$\w+:", line):
                    body.append(line[1:] + ";")
                else:
                    raise UnknownInstruction(f"line {number} of the PTX: {line}")
                if not found or (found[1] and found[2].startswith("bra")):
                    body.append(f"visits[{len(sizes)}]++;")
                    sizes.append(0)
        source = [
            f"#define BLOCKS {len(sizes)}\n#define LOCAL_SIZE {self.local_size}",
            Path(__file__).with_name("runtime.h").read_text(),
            f"static const u32 block_sizes[BLOCKS]={{{','.join(map(str, sizes))}}};",
            "static void thread(Thread *t, u32 *visits, u32 ctaid, u32 ntid, u32 tid){",
            "void *p; int sloppy=t->launch->sloppy;",
            *(f"{kind} {name};" for kind, name in sorted(self.used)),
            *body,
            "}",
        ]
        return Translation(self.name, "\n".join(source), self.parameters, self.max_threads)


def translate(ptx):
    return Translator(ptx).translate()
