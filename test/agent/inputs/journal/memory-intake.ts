import { JournalFollower } from '../../../../agent/inputs/journal/follower.ts';
import { Condition } from '../../../../lib/base/waiting.ts';
import { fieldValue } from '../../../../lib/formats/entry.ts';
import { events } from '../../../../lib/formats/events.ts';
import { eventually } from '../../../support/processes.ts';

/** An intake that outlives its followers, as the spool does. */
export function memoryIntake(t) {
  const roomChanged = new Condition();
  const intake = {
    hostFields: [],
    hasRoom: true,
    entries: [],
    gaps: [],
    positions: new Map(),
    writes: 0,
    room: (signal) => roomChanged.until(() => intake.hasRoom, signal),
    addEntry: (entry) => intake.entries.push(entry),
    addNow(fields) {
      t.is(fieldValue(fields, 'MESSAGE_ID'), events.gap.id);
      intake.gaps.push(fieldValue(fields, 'MESSAGE'));
    },
    setPosition(key, value) {
      intake.writes++;
      if (value === undefined) intake.positions.delete(key);
      else intake.positions.set(key, value);
    },
    setRoom(hasRoom) {
      intake.hasRoom = hasRoom;
      roomChanged.notify();
    },
    messages: () => intake.entries.map((entry) => fieldValue(entry.fields, 'MESSAGE')),
    until: (message) => eventually(() => intake.messages().includes(message), message),
    follow(directories, tailWaitUs?: number) {
      const follower = new JournalFollower([directories].flat(), intake, tailWaitUs);
      t.teardown(() => follower.stop());
      return follower;
    },
    async catchUp(directories, message) {
      const follower = intake.follow(directories);
      await intake.until(message);
      await follower.stop();
    },
  };
  return intake;
}
