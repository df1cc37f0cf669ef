"""Kernels that call one part of the device side on many inputs, so that it can be tested alone on every backend."""

import numpy as np

from gpurt.backends.base import new_table
from gpurt.kernels.lang import Buffer, Record, Table, Vec3
from gpurt.kernels.layout.world import World


class Question(Record, align=16):
    numbers: Vec3
    index: int
    direction: Vec3


class Answer(Record, align=16):
    direction: Vec3
    pdf: float
    value: Vec3
    flag: int


class ProbeJob(Record, align=16):
    world: World
    a: Vec3
    mode: int
    b: Vec3
    row: int
    questions: Table[Question]
    answers: Buffer[Answer]


def ask(backend, kernel, count, tables=None, job=None, **columns):
    questions, record = new_table(Question, count), new_table(ProbeJob, 1)
    for name, values in columns.items():
        questions[name] = values
    for name, value in (job or {}).items():
        record[name] = value
    if tables:
        record["world"] = tables.world
    sent, answers = backend.upload(questions), backend.zeros(Answer, count)
    record["questions"], record["answers"] = sent.address, answers.address
    backend.launch(kernel, tables.variant if tables else "mesh", record, count)
    rows = backend.download(answers)
    return {name: rows[name].astype(np.float64) for name in rows.dtype.names}
