"""Circuits as OpenQASM 2, OpenQASM 3 and QPY."""

import io

from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.circuit.library import U1Gate, U3Gate

#: Gates that Qiskit writes to OpenQASM 2 but that the standard qelib1.inc lacks.
_DEFINITIONS = {
    "sx": "gate sx a { sdg a; h a; sdg a; }",
    "sxdg": "gate sxdg a { s a; h a; s a; }",
    "swap": "gate swap a,b { cx a,b; cx b,a; cx a,b; }",
    "rzz": "gate rzz(t) a,b { cx a,b; rz(t) b; cx a,b; }",
    "rxx": "gate rxx(t) a,b { h a; h b; cx a,b; rz(t) b; cx a,b; h a; h b; }",
}
_INCLUDE = 'include "qelib1.inc";\n'


def _qasm2(circuit: QuantumCircuit) -> bytes:
    strict = circuit.copy_empty_like()
    for step in circuit.data:
        older = {"u": U3Gate, "p": U1Gate}.get(step.name)
        strict.append(step.replace(operation=older(*step.params)) if older else step)
    head, _, body = qasm2.dumps(strict).partition(_INCLUDE)
    used = set(body.replace("(", " ").split())
    definitions = "".join(f"{text}\n" for name, text in _DEFINITIONS.items() if name in used)
    return f"{head}{_INCLUDE}{definitions}{body}\n".encode()


def _qasm3(circuit: QuantumCircuit) -> bytes:
    return qasm3.dumps(circuit, disable_constants=True).encode()


def _qpy(circuit: QuantumCircuit) -> bytes:
    buffer = io.BytesIO()
    qpy.dump(circuit, buffer)
    return buffer.getvalue()


WRITERS = {"qasm2": _qasm2, "qasm3": _qasm3, "qpy": _qpy}
