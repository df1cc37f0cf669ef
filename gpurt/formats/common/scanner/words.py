"""Text to words and numbers, in the kernel dialect. Every read of the text goes through `_byte`, which is bounded."""

from ....kernels.lang import Buffer, Byte, Double, Kernel, Long, Record, Table, device, device_options

SLASHES, DECIMAL_COMMA, NOT_FINITE, TEXT = 3, 4, 8, 16
"""A word's flags. The lowest two bits count the slashes before it, as in OBJ's 1/2/3."""
TAG_LETTERS = 6
MAX_POWER = 280

_LINE_FEED, _RETURN, _SPACE, _HASH, _PLUS, _COMMA, _MINUS, _POINT, _SLASH, _ZERO, _BACKSLASH = b"\n\r #+,-./0\\"
_A, _Z, _D, _E, _LOWER_CASE = *b"AZde", 32
_NAN, _INF = int.from_bytes(b"nan", "little"), int.from_bytes(b"inf", "little")


class Job(Record):
    """The outputs have room for `length // 2 + 2` rows, which is enough as a byte lies between any two words.

    `powers` has 10^n as a high and a low part, for n from -MAX_POWER to MAX_POWER. `counts` gets the words and lines.
    """

    text: Table[Byte]
    powers: Table[Double]
    values: Buffer[Double]
    flags: Buffer[Byte]
    offsets: Buffer[int]
    firsts: Buffer[int]
    counts: Buffer[int]
    length: int


@device
def _byte(job: Job, place: int) -> int:
    return job.text[place] if place < job.length else _LINE_FEED


@device
def _is_line_end(byte: int) -> bool:
    return byte == _LINE_FEED or byte == _RETURN


@device
def _ends_word(byte: int) -> bool:
    return byte <= _SPACE or byte == _SLASH or byte == _HASH or byte == _BACKSLASH


@device
def _is_digit(byte: int) -> bool:
    return byte >= _ZERO and byte <= _ZERO + 9


@device_options(exact=True)
def _halves(value: Double) -> tuple[Double, Double]:
    """Two numbers of 26 bits whose sum is `value` (Veltkamp)."""
    spread = value * Double(134217729)
    high = spread - (spread - value)
    return high, value - high


@device_options(exact=True)
def _scaled(job: Job, digits: Long, power: int) -> Double:
    """digits * 10^power. One rounding where both are exact (Clinger); otherwise in twice the precision (Dekker)."""
    whole = Double(digits)
    if digits >> 53 == 0 and abs(power) <= 22:
        factor = job.powers[2 * (MAX_POWER + abs(power))]
        return whole / factor if power < 0 else whole * factor
    if power < -MAX_POWER:
        return Double(0)
    row = 2 * (MAX_POWER + min(power, MAX_POWER))
    factor, product = job.powers[row], whole * job.powers[row]
    a, b = _halves(whole)
    c, d = _halves(factor)
    error = a * c - product + a * d + b * c + b * d
    return product + (error + (whole * job.powers[row + 1] + Double(digits - Long(whole)) * factor))


@device
def _exponent(job: Job, start: int) -> tuple[int, int]:
    """The value and the end of an exponent at `start`. Fortran writes it with a D."""
    letter, sign = _byte(job, start) | _LOWER_CASE, _byte(job, start + 1)
    place, value = start + 1 + int(sign == _MINUS or sign == _PLUS), 0
    if (letter != _E and letter != _D) or not _is_digit(_byte(job, place)):
        return 0, start
    while _is_digit(_byte(job, place)):
        value = min(10 * value + _byte(job, place) - _ZERO, 1000000)
        place += 1
    return -value if sign == _MINUS else value, place


@device
def _word_end(job: Job, start: int) -> int:
    place = start + 1
    while not _ends_word(_byte(job, place)):
        place += 1
    return place


@device
def _text(job: Job, start: int) -> tuple[Double, int, int]:
    """A word that is no number: its first letters in lower case as a whole number, its flags and its end."""
    tag, end = Long(0), _word_end(job, start)
    for index in range(min(end - start, TAG_LETTERS)):
        byte = _byte(job, start + index)
        tag |= Long(byte | _LOWER_CASE if byte >= _A and byte <= _Z else byte) << (8 * index)
    letters = tag >> 8 if _byte(job, start) == _MINUS or _byte(job, start) == _PLUS else tag
    flags = NOT_FINITE if letters & 0xFFFFFF == _NAN or letters & 0xFFFFFF == _INF else TEXT
    return Double(tag | Long(int(end - start > TAG_LETTERS)) << (8 * TAG_LETTERS)), flags, end


@device
def _word(job: Job, start: int) -> tuple[Double, int, int]:
    """The value, the flags and the end, which is past `start`. Digits after the eighteenth count as zeros."""
    sign = _byte(job, start)
    place = start + int(sign == _MINUS or sign == _PLUS)
    digits, room, power, flags, seen, fraction = Long(0), 18, 0, 0, False, 0
    while True:
        byte = _byte(job, place)
        if _is_digit(byte):
            seen = True
            if room > 0:
                digits = digits * 10 + (byte - _ZERO)
                room -= int(digits != 0)
                power -= fraction
            else:
                power += 1 - fraction
        elif fraction == 0 and (byte == _POINT or (byte == _COMMA and _is_digit(_byte(job, place + 1)))):
            fraction, flags = 1, DECIMAL_COMMA if byte == _COMMA else 0
        else:
            break
        place += 1
    if seen and byte == _HASH and _byte(job, place - 1) == _POINT:  # Microsoft's 1.#INF and 1.#QNAN
        return Double(0), NOT_FINITE, _word_end(job, place)
    if not _ends_word(byte):
        exponent, place = _exponent(job, place)
        power += exponent
    if not seen or not _ends_word(_byte(job, place)):
        return _text(job, start)
    value = _scaled(job, digits, power)
    return -value if sign == _MINUS else value, flags, place


@device
def _past_continuation(job: Job, start: int) -> int:
    """Returns where the next line starts if the backslash at `start` ends its line, and otherwise `start`.

    A backslash after a byte that is not ASCII continues no line: it is the second byte of a Shift JIS or Big5
    character.
    """
    if _byte(job, max(start - 1, 0)) > 127:
        return start
    place = start + 1
    while _byte(job, place) <= _SPACE and not _is_line_end(_byte(job, place)):
        place += 1
    if not _is_line_end(_byte(job, place)):
        return start
    return place + 1 + int(_byte(job, place) == _RETURN and _byte(job, place + 1) == _LINE_FEED)


@device
def _scan(job: Job, _: int) -> None:
    place, words, lines, slashes, is_new_line = 0, 0, 0, 0, True
    while place < job.length:
        byte = _byte(job, place)
        if byte <= _SPACE:
            is_new_line, slashes = is_new_line or _is_line_end(byte), 0
            place += 1
        elif byte == _HASH:
            while not _is_line_end(_byte(job, place)):
                place += 1
        elif byte == _SLASH and not is_new_line:
            slashes = min(slashes + 1, SLASHES)
            place += 1
        elif byte == _BACKSLASH and _past_continuation(job, place) > place:
            place, slashes = _past_continuation(job, place), 0
        else:
            value, flags, end = _word(job, place)
            while _byte(job, end) == _BACKSLASH and _past_continuation(job, end) == end:
                flags, end = TEXT, _word_end(job, end)
            if is_new_line:
                job.firsts[lines] = words
                lines, is_new_line = lines + 1, False
            job.values[words], job.flags[words], job.offsets[words] = value, flags | slashes, place
            place, words = end, words + 1
    job.firsts[lines] = words
    job.counts[0], job.counts[1] = words, lines


SCAN = Kernel("scan-text", _scan, Job)
