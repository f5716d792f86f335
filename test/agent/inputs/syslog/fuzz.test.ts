import test from 'ava';
import { nativeEntries } from '../../../../agent/inputs/native/protocol.ts';
import { fieldsProblem, fieldValue, isTimestamp } from '../../../../lib/formats/entry.ts';
import { maxStreamMessageBytes } from '../../../../lib/formats/syslog/framing.ts';
import { localMessageFields } from '../../../../lib/formats/syslog/local-message.ts';
import { remoteEntry } from '../../../../lib/formats/syslog/remote-message.ts';
import { seededRandom } from '../../../support/random.ts';

const random = seededRandom(5424);
const nowUs = Date.UTC(2024, 5, 1) * 1000;
const samples = [
  '<34>Oct 11 22:14:15 web1 su[12]: it failed',
  '<189>57: *Mar  3 08:15:02.120 UTC: %LINK-3-UPDOWN: port 4 down',
  '<166>Mar 03 2024 08:15:02 CET fw1 : %ASA-6-302013: Built',
  '<13>2024-03-03T08:15:02.123456+01:00 db1 app: text',
  '<165>1 2003-10-11T22:14:15.003Z host app 7 ID47 [a@1 b="c\\"d" e="f"][_g _UID="0"] \xef\xbb\xbftext',
  'MESSAGE=a\n_PID=1\nDATA\n\x03\0\0\0\0\0\0\0b\nc\n\nPRIORITY=3\n',
];
const pieces = [...' :[]<>"\\=-_\n\r\0\xa0\xff019', '  ', ': ', '99', 'Feb 29 ', '1969', '+99:99', 'UTC'];

function mutated() {
  let text = random.pick(samples);
  for (let count = random.below(5); count > 0; count--) {
    const at = random.below(text.length + 1);
    const other = random.pick(samples);
    const insertions = [
      '',
      random.pick(pieces),
      random.bytes(2).toString('latin1'),
      other.slice(random.below(other.length)),
    ];
    text = text.slice(0, at) + random.pick(insertions) + text.slice(at + random.pick([0, 0, 1, 3, 99]));
  }
  return text;
}

const valuesOf = (fields, names: string) => names.split(' ').map((name) => fieldValue(fields, name) ?? '');
/** Headers lose their punctuation, and nothing else. */
const substance = (text: string) => text.replace(/\xef\xbb\xbf/g, '').replace(/[-:[\] \t\r\n\0]/g, '');

function checkRemote(text: string) {
  const { fields } = remoteEntry(text, { address: '' }, nowUs);
  const names = 'SYSLOG_TIMESTAMP _HOSTNAME SYSLOG_IDENTIFIER SYSLOG_PID SYSLOG_MSGID SYSLOG_STRUCTURED_DATA MESSAGE';
  const kept = substance(valuesOf(fields, names).join(' '));
  const [, priority = '', version = '', rest] = /^(?:(<\d{1,3}>)(1 )?)?([^]*)$/.exec(text)!;
  if (![rest, version + rest, priority + version + rest].some((part) => substance(part) === kept))
    return 'text is lost';
  const trusted = fields.filter(({ name }) => name.startsWith('_')).map(({ name }) => name);
  if (!/^_TRANSPORT,_PEER_ADDRESS,_HOSTNAME(,_SOURCE_REALTIME_TIMESTAMP)?$/.test(trusted.join())) return trusted.join();
  return isTimestamp(Number(fieldValue(fields, '_SOURCE_REALTIME_TIMESTAMP') ?? 0))
    ? fieldsProblem(fields)
    : 'bad time';
}

function checkLocal(text: string) {
  const fields = localMessageFields(text);
  const kept = substance(valuesOf(fields, 'SYSLOG_TIMESTAMP SYSLOG_IDENTIFIER SYSLOG_PID MESSAGE').join(' '));
  if (fieldValue(fields, 'SYSLOG_RAW') !== text && kept !== substance(text.replace(/^<\d+>/, '')))
    return 'text is lost';
  return fieldsProblem(fields);
}

function checkNative(text: string) {
  const entries = [...nativeEntries(text)];
  if (entries.length === 0 && /[^\n]/.test(text)) return 'nothing is stored or counted';
  if (entries.flat().some(({ name }) => name.startsWith('_'))) return 'a trusted field is set';
  return entries.flat().length > 0 ? fieldsProblem(entries.flat()) : undefined;
}

const faultsIn = (texts: string[]) =>
  texts.flatMap((text) =>
    [checkRemote, checkLocal, checkNative].flatMap((check) => {
      const fault = check(text);
      return fault ? `${check.name}: ${fault}: ${JSON.stringify(text.slice(0, 300))}` : [];
    }),
  );

test(`no mutated message crashes a parser or disappears (seed ${random.seed})`, (t) => {
  t.deepEqual(faultsIn(Array.from({ length: 30_000 }, mutated)).slice(0, 5), []);
});

test('no long run of one piece overwhelms a parser', (t) => {
  const starts = [
    '',
    '<13>',
    '<13>Mar  3 08:15:02 ',
    '<13>Mar  3 08:15:02 h',
    '<13>1 - - - - - ',
    '<13>1 - - - - - [a b="',
  ];
  const runs = [' ', 'a', ':', '\\"', '[a]', '1', '\0'].map((piece) =>
    piece.repeat(maxStreamMessageBytes / piece.length),
  );
  t.deepEqual(faultsIn(starts.flatMap((start) => runs.map((run) => start + run))), []);
});
