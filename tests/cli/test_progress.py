import logging

from eit_fenicsx.cli import progress


def test_without_a_terminal_no_line_is_repeated(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_INTERVAL", -1.0)
    handler = progress._Progress()
    for message in ("Preparing", "Preparing", "Fitting", "Preparing"):
        handler.emit(logging.makeLogRecord({"msg": message, "levelno": logging.INFO}))
    assert capsys.readouterr().err == "Preparing ...\nFitting ...\n"
