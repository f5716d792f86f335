import test from 'ava';
import { formatCursor, parseCursor } from '../../../../lib/formats/cursor.ts';
import { seededRandom } from '../../../support/random.ts';
import { oddEntries } from './odd-entries.ts';
import { entryOf, plainScreen, print, stored, throughFrame } from './support.ts';

const logged = (host, boot, machine = host) =>
  entryOf([`_HOSTNAME=${host}`, `_MACHINE_ID=${machine}`, `_BOOT_ID=${boot}`, `MESSAGE=${host}${boot}`]);

const outline = (entries, words = [], extras = {}) =>
  print(throughFrame(entries), words, plainScreen, extras).replace(/.*: /g, '').trim().split('\n');

test('a boot separator marks a reboot, not a change of host', (t) => {
  const entries = [logged('a', 1), logged('b', 2), logged('a', 1), logged('b', 3), logged('a', 1), logged('b', 3)];
  t.deepEqual(outline(entries), ['a1', 'b2', 'a1', '-- Boot 3 --', 'b3', 'a1', 'b3']);
  t.deepEqual(outline(entries, ['-q']), ['a1', 'b2', 'a1', 'b3', 'a1', 'b3']);
  t.deepEqual(outline(entries, [], { merge: true }), outline(entries, ['-q']));
});

test('two machines of one name are two hosts', (t) => {
  t.deepEqual(outline([logged('a', 1, 'x'), logged('a', 2, 'y'), logged('a', 1, 'x')]), ['a1', 'a2', 'a1']);
});

test('a machine with two names reboots once', (t) => {
  const entries = [logged('a', 1, 'x'), logged('b', 1, 'x'), logged('a', 2, 'x'), logged('b', 2, 'x')];
  t.deepEqual(outline(entries), ['a1', 'b1', '-- Boot 2 --', 'a2', 'b2']);
});

test('no field brings a control character to the terminal without -a', (t) => {
  const hostile = 'x\x1b[2J\x07\r\xc2\x9b\x9b';
  const names = '_HOSTNAME _BOOT_ID _COMM _PID SYSLOG_IDENTIFIER _SYSTEMD_UNIT _SYSTEMD_USER_UNIT UNIT MESSAGE'.split(
    ' ',
  );
  const common = ['MESSAGE=m', '_SYSTEMD_USER_UNIT=u', 'MESSAGE_ID=7c1f0a6d53b94e0c9a41d2e8b6f30571'];
  const entries = [
    entryOf(['_BOOT_ID=1']),
    ...names.map((name) => entryOf([`${name}=${hostile}`, ...common, `${name}=${hostile}`])),
    entryOf([`MESSAGE=/${hostile}`, `CONFIG_FILE=/${hostile}`, `DOCUMENTATION=https://${hostile}`]),
  ];
  for (const mode of ['short', 'with-unit', 'verbose', 'json', 'json-pretty']) {
    const text = print(stored(entries), ['-x', '-o', mode], { ...plainScreen, links: true, utf8: false });
    t.notRegex(text, /[\0-\x08\x0b-\x1f\x7f-\x9f]/, mode);
  }
});

test('a link leads to the file on the host that logged it', (t) => {
  const entry = entryOf(['_HOSTNAME=db', 'CONFIG_FILE=/etc/db.conf', 'MESSAGE=/etc/db.conf:3: bad']);
  t.regex(print(stored([entry]), [], { ...plainScreen, links: true }), /\x1b]8;;file:\/\/db\/etc\/db.conf\x07/);
});

test('JSON gives back the bytes of every value', (t) => {
  const entries = oddEntries(seededRandom(1), 200);
  const lines = Buffer.from(print(throughFrame(entries), ['-a', '-o', 'json']), 'latin1')
    .toString()
    .split('\n');
  entries.forEach(({ fields }, index) => {
    const object = JSON.parse(lines[index]);
    for (const { name } of fields) {
      const values = fields.filter((field) => field.name === name).map(({ value }) => value);
      const printed = values.length > 1 ? object[name] : [object[name]];
      t.deepEqual(
        printed.map((value) => Buffer.from(value).toString('latin1')),
        values,
      );
    }
  });
});

test('cursors and times keep every digit', (t) => {
  for (const number of [0, 5, 999_999, 1_000_000, 2 ** 24, 2 ** 31 + 1, 1_767_603_600_000_007, 2 ** 52 - 1]) {
    const entry = { ...stored([entryOf(['A=1'], number, number)])[0], sequence: number };
    const object = JSON.parse(print([entry], ['-o', 'json']));
    t.deepEqual([object.__REALTIME_TIMESTAMP, object.__MONOTONIC_TIMESTAMP], [`${number}`, `${number}`]);
    t.like(parseCursor(formatCursor(entry)), { sequence: number, realtimeUs: number });
  }
});

test('a message of millions of newlines or carriage returns is printed', (t) => {
  const origin = `SYSLOG_IDENTIFIER=${'i'.repeat(299)}`;
  t.true(print(stored([entryOf([origin, `MESSAGE=${'\n'.repeat(2e6)}end`])]), []).endsWith('\nend\n'));
  t.regex(print(stored([entryOf([`MESSAGE=${'\r'.repeat(2e6)}end`])]), []), /\[1\.9M blob data]/);
});

test('--output-fields adds up, and orders the values of cat', (t) => {
  const entries = stored([entryOf(['A=1', 'B=2', 'C=3'])]);
  t.is(print(entries, ['-o', 'cat', '--output-fields=C,A', '--output-fields=C,B']), '3\n1\n2\n');
});

test('an unknown mode is refused by name', (t) => {
  t.throws(() => print([], ['-o', 'yaml']), { message: "unknown output mode 'yaml'; -o help lists the modes" });
});
