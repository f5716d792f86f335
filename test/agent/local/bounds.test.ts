import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { localProtocolVersion } from '../../../agent/local/protocol.ts';
import { WriterSession } from '../../../agent/local/session.ts';
import { UserLimits } from '../../../agent/local/user-limits.ts';
import { mebibyte } from '../../../lib/base/limits.ts';
import { FrameBuilder } from '../../../lib/formats/frame/builder.ts';

test('a batch whose entries share a huge field is taken as room comes, each entry once, through reconnections', (t) => {
  const added = [];
  const intake = {
    hostFields: [],
    hasRoom: false,
    positions: new Map(),
    setPosition: (key, value) => intake.positions.set(key, value),
    addValues: (template, _, __, values) =>
      added.push([template.filter(({ name }) => name === '_EXE').length, ...values]),
  };
  const builder = new FrameBuilder();
  const template = [{ name: '_EXE' }, { name: 'BIG', value: 'x'.repeat(2 * mebibyte) }, { name: 'MESSAGE' }];
  for (let index = 0; index < 5; index++) builder.add(template, 1, 0, ['forged', `${index}`]);
  const body = builder.finish();
  const hello = { version: localProtocolVersion, writerId: 'w', transport: 'stdout' };
  const take = () => [
    new WriterSession(intake, hello, { pid: process.pid, uid: 1, gid: 1 }).take(1, body),
    added.length,
  ];
  t.deepEqual(
    [take(), take(), take(), take()],
    [
      [false, 2],
      [false, 4],
      [true, 5],
      [true, 5],
    ],
  );
  t.deepEqual(
    added,
    ['0', '1', '2', '3', '4'].map((message) => [1, message]),
  );
});

test('one user has few large messages read at once, and only so many connections, and holds up no other', async (t) => {
  const userLimits = new UserLimits();
  const read = [];
  const opened = [1, 1, 1, 1, 1, 2].map((uid, index) => {
    const connectionLimit = userLimits.open(uid);
    void connectionLimit
      .throttle([Buffer.alloc(mebibyte)])
      .next()
      .then(() => read.push(index));
    return connectionLimit;
  });
  await nextTurn();
  t.deepEqual(read, [0, 1, 2, 3, 5]);
  opened[0].close();
  await nextTurn();
  t.is(read.at(-1), 4);
  for (let count = 4; count < 1024; count++) userLimits.open(1);
  t.throws(() => userLimits.open(1), { code: 'limit' });
  t.notThrows(() => userLimits.open(2));
});
