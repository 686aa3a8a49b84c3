"""Interpreters that we did not write. Inputs and outputs have a leading axis of samples."""

import numpy as np
from ai_edge_litert.interpreter import Interpreter, OpResolverType
from tflite_micro.python.tflite_micro import runtime


def tflite_micro(content, inputs, outputs=1):
    interpreter = runtime.Interpreter.from_bytes(content, arena_size=32 << 20)
    results = []
    for sample in zip(*inputs, strict=True):
        for number, values in enumerate(sample):
            interpreter.set_input(np.array(values), number)
        interpreter.invoke()
        results.append([interpreter.get_output(number).copy() for number in range(outputs)])
    return [np.array(values) for values in zip(*results, strict=True)]


def litert(content, inputs, reference=False):
    """Only the `reference` kernels round their convolutions as TFLite Micro does."""
    kinds = OpResolverType
    resolver = kinds.BUILTIN_REF if reference else kinds.BUILTIN_WITHOUT_DEFAULT_DELEGATES
    interpreter = Interpreter(model_content=content, experimental_op_resolver_type=resolver)
    interpreter.allocate_tensors()
    results = []
    for sample in zip(*inputs, strict=True):
        for details, values in zip(interpreter.get_input_details(), sample, strict=True):
            interpreter.set_tensor(details["index"], np.array(values))
        interpreter.invoke()
        results.append(
            [interpreter.get_tensor(d["index"]) for d in interpreter.get_output_details()]
        )
    return [np.array(values) for values in zip(*results, strict=True)]


def onnx_runtime(path, inputs):
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    session = onnxruntime.InferenceSession(str(path), options)
    names = [value.name for value in session.get_inputs()]
    results = [
        session.run(None, dict(zip(names, s, strict=True))) for s in zip(*inputs, strict=True)
    ]
    return [np.array(values) for values in zip(*results, strict=True)]


def pytorch(module, inputs):
    import torch

    results = []
    with torch.no_grad():
        for sample in zip(*inputs, strict=True):
            result = module.eval()(*(torch.tensor(values) for values in sample))
            results.append([v.numpy() for v in (result if isinstance(result, tuple) else [result])])
    return [np.array(values) for values in zip(*results, strict=True)]


def operator_names(content):
    from ai_edge_litert import schema_py_generated as schema

    names = {code: name for name, code in vars(schema.BuiltinOperator).items()}
    model = schema.ModelT.InitFromPackedBuf(content, 0)
    codes = [names[code.builtinCode] for code in model.operatorCodes]
    return [codes[op.opcodeIndex] for part in model.subgraphs for op in part.operators or ()]
