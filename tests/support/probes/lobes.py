"""The mixture of one cell, from a point."""

import numpy as np

from gpurt.backends.base import new_table
from gpurt.kernels.guiding.lobes import mixture_pdf, mixture_sample
from gpurt.kernels.lang import Buffer, Kernel, Record, Table, Vec3, device
from gpurt.kernels.layout.guiding import Cell, Lobe

from . import Answer, Question


class LobeJob(Record, align=16):
    point: Vec3
    row: int
    cells: Table[Cell]
    lobes: Table[Lobe]
    questions: Table[Question]
    answers: Buffer[Answer]


@device
def _probe(job, index):
    question, answer, cell = job.questions[index], job.answers[index], job.cells[job.row]
    u, v = question.numbers.x * cell.share, question.numbers.y
    answer.direction = mixture_sample(cell, job.lobes, job.row, job.point, u, v)
    answer.pdf = mixture_pdf(cell, job.lobes, job.row, job.point, question.direction)


LOBES = Kernel("probe-lobes", _probe, LobeJob)


def ask_cell(backend, cells, lobes, row, point, **column):
    """Directions for the `numbers`, or pdfs for each `direction`."""
    ((name, values),) = column.items()
    questions, job = new_table(Question, len(values)), new_table(LobeJob, 1)
    questions[name], job["point"], job["row"] = values, point, row
    held = {"cells": cells, "lobes": lobes, "questions": questions, "answers": new_table(Answer, len(values))}
    held = {field: backend.upload(array) for field, array in held.items()}
    for field, memory in held.items():
        job[field] = memory.address
    backend.launch(LOBES, "mesh", job, len(values))
    return backend.download(held["answers"])["pdf" if name == "direction" else "direction"].astype(np.float64)
