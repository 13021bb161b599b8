"""What is wrong with a frame, in a word and in a sentence."""

from typing import NamedTuple

from eit_fenicsx.data.rig.faults import Fault, describe_faults

_MESSAGES = {
    "cut": "Part of the frame's line is missing.",
    "merged": "The line holds more than one frame, as its end was lost.",
    "garbled": "The line holds bytes that are not text. Check the cable, and `baud=`.",
    "incomplete": "Some values{} are missing or overflow.",
    "repeated": "The frame repeats the one before exactly, as if the rig had stalled.",
    "stuck": "Readings{} repeat exactly while the others change. Check the lead and the channel.",
    "saturated": "Readings{} are saturated or clipped. Lower the current or the gain.",
    "lost_drive": "No current seems to flow in a drive{}. Check the source and the leads.",
    "dead": "There is no signal in the readings{}. Check the leads.",
    "rescaled": "The whole frame has another scale or sign than the reference.",
    "unreliable": "Readings{} have changed as no body could. Check the contacts and the leads.",
    "unreferenced": "No sound reference has come yet to compare the frame with.",
    "inconsistent": "The values have changed as no body could, as with interference.",
}


class Verdict(NamedTuple):
    status: str
    electrodes: tuple[int, ...] = ()  # from 1

    def describe(self) -> str:
        """Write the fault as a sentence, with its remedy."""
        if self.status == "open" or (self.status == "dead" and len(self.electrodes) == 1):
            return describe_faults([Fault(self.status, self.electrodes)])[0]
        names = " and ".join(map(str, self.electrodes))
        where = f" of electrode{'s' * (len(self.electrodes) > 1)} {names}" * bool(names)
        advice = f" To go on without it, use `exclude='{names}'`." * (len(self.electrodes) == 1)
        return _MESSAGES[self.status].format(where) + advice
