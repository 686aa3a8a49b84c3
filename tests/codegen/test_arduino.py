"""The library's sketches under the real Arduino core, and the CMake snippet."""

import shutil

import pytest

import stridec
from stridec.codegen import arduino_build
from stridec.codegen.boards import find_board
from support import native, needs
from support.graphs import Sketch, build_graph


def build_control_loop(build, tmp_path):
    """Returns its text."""
    needs.board("uno")
    library = shutil.copytree(
        build.folder / "arduino", tmp_path / "libraries" / build.manifest["name"]
    )
    sketch = library / "examples/ControlLoop/ControlLoop.ino"
    (tmp_path / "out").mkdir()
    places = "-libraries", library.parent, "-build-path", tmp_path / "out"
    command = ["arduino-builder", *arduino_build.debian_options(), *places, "-warnings", "all"]
    said = native.run_with_messages([*command, "-fqbn", find_board("uno").fqbn, sketch])
    assert not [line for line in said.splitlines() if "warning" in line and str(library) in line]
    return sketch.read_text()


def test_the_control_loop_of_a_streamed_model(stance_run, tmp_path):
    build = stridec.compile(stance_run, tmp_path / "build", board="uno", name="left_leg")
    assert "PERIOD_US = 10000" in build_control_loop(build, tmp_path)
    properties = dict(
        line.split("=", 1)
        for line in (build.folder / "arduino/library.properties").read_text().splitlines()
    )
    assert properties.keys() >= {
        "name",
        "version",
        "author",
        "maintainer",
        "sentence",
        "paragraph",
        "url",
    }


def test_the_control_loop_of_a_whole_window_model_built_for_another_core(tmp_path):
    s = Sketch()
    build = build_graph(s.quantized(s.dense(s.input(1, 9), 3)), tmp_path / "build")
    assert "model_invoke" in build_control_loop(build, tmp_path)


@pytest.mark.parametrize("inputs", [None, "l_thigh_gyro_z_dps,r_thigh_acc_x_mps2"])
def test_the_thigh_recipe_reads_an_mpu_6050(inputs, walks, tmp_path):
    run = stridec.train(
        "thigh-mlp", walks[:2], tmp_path / "run", inputs=inputs, folds=2, epochs=1, jobs=1
    )
    build = stridec.compile(run, tmp_path / "build", board="uno")
    assert "Wire.requestFrom" in build_control_loop(build, tmp_path)


def test_cmake_links_the_model_into_other_firmware(stance_build, tmp_path):
    needs.tools("cmake")
    (tmp_path / "main.c").write_text(
        '#include "model.h"\nmodel_t m;\n'
        "int main(void) { model_init(&m); return model_class(&m) + 1; }\n"
    )
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.13)\nproject(rig C)\n"
        f'add_subdirectory("{stance_build.folder}" model)\n'
        "add_executable(rig main.c)\ntarget_link_libraries(rig PRIVATE model)\n"
    )
    native.check_run(["cmake", "-S", tmp_path, "-B", tmp_path / "out"])
    native.check_run(["cmake", "--build", tmp_path / "out"])
    assert native.check_run([tmp_path / "out/rig"]) == b""
