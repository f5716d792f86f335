import test from 'ava';
import { type Bytes, bytesFromText, bytesToText } from '../../../lib/base/bytes.ts';
import { maxLineBytes } from '../../../lib/base/limits.ts';
import { fieldsProblem, textField } from '../../../lib/formats/entry.ts';
import { jsonEntry } from '../../../lib/formats/json-entry.ts';
import { jsonMembers } from '../../../lib/formats/json-members.ts';
import { type Random, seededRandom } from '../../support/random.ts';
import { asRecord } from '../frontend/stand-in.ts';

const given = [textField('PRIORITY', 6), textField('SYSLOG_IDENTIFIER', 'app')];
const usual = asRecord(given);

function entryOf(line: string) {
  const fields = jsonEntry(line as Bytes, given);
  return fields && asRecord(fields);
}

test('keys become fields, and numbers keep their digits', (t) => {
  const line = `{"level":"WARN", "msg":"slow", "id":12345678901234567890, "cost":1.50e3, "ok":true, "no":null,
    "http":{"status":503,"headers":{}}, "tags":["a]", {"b":1.0}], "@t":"x", "id":"2"}`.replace('\n', '');
  t.deepEqual(entryOf(line), {
    ...usual,
    ...{ PRIORITY: '4', MESSAGE: 'slow', LEVEL: 'WARN', ID: ['12345678901234567890', '2'], COST: '1.50e3', OK: 'true' },
    ...{ NO: 'null', HTTP_STATUS: '503', HTTP_HEADERS: '{}', TAGS: '["a]", {"b":1.0}]', T: 'x' },
  });
});

test('escapes become UTF-8, and other bytes stay', (t) => {
  const line = '\xef\xbb\xbf{"message":"\\u00e9\\ud83d\\ude00\\n\\\\u0041\\"\xff\xc3\xa9"}';
  t.is(entryOf(line)?.MESSAGE, '\xc3\xa9\xf0\x9f\x98\x80\n\\u0041"\xff\xc3\xa9');
});

test('levels of common libraries are understood, and others keep the given priority', (t) => {
  const levels = ['"level":50', '"severity":"DEBUG"', '"log":{"level":"fatal"}', '"priority":1', '"level":"loud"'];
  t.deepEqual(
    levels.map((level) => entryOf(`{${level}}`)?.PRIORITY),
    ['3', '7', '2', '1', '6'],
  );
});

test('a key can neither forge a trusted field nor double one of ours', (t) => {
  const line = '{"_pid":1,"message":"a","Message":"b","msg":"c","priority":"high","syslog_identifier":"x","2xx":3}';
  t.deepEqual(entryOf(line), {
    ...usual,
    ...{ MESSAGE: 'a', PID: '1', JSON_MESSAGE: 'b', MSG: 'c' },
    ...{ JSON_PRIORITY: 'high', JSON_SYSLOG_IDENTIFIER: 'x', JSON_2XX: '3' },
  });
});

test('the line itself is kept when it has no message, or a key that no field can be named for', (t) => {
  t.deepEqual(entryOf('{"a":1}'), { ...usual, MESSAGE: '{"a":1}', A: '1' });
  for (const key of ['', '\xe5\x90\x8d', 'k'.repeat(65)]) {
    const line = `{"msg":"m","${key}":1}`;
    t.deepEqual(entryOf(line), { ...usual, MESSAGE: 'm', JSON_LINE: line });
  }
});

test('any other line, or one with too much for an entry, stays as it is', (t) => {
  const tooMany = JSON.stringify(Object.fromEntries(Array.from({ length: 1000 }, (_, at) => [`k${at}`, at])));
  const tooLarge = `{"a":"${'x'.repeat(maxLineBytes - 8)}"}`;
  for (const line of ['', 'text', '[1]', '"a"', '{"a":1', '{"a":1} x', '{"a":01}', '{}{}', tooMany, tooLarge]) {
    t.true(entryOf(line) === undefined, line.slice(0, 20));
  }
});

test('deep nesting costs no stack', (t) => {
  t.truthy(entryOf(`${'{"a":'.repeat(50_000)}1${'}'.repeat(50_000)}`)?.A_A_A_A_A_A_A_A);
});

function randomText(random: Random) {
  return Array.from({ length: random.below(5) }, () => random.pick([...'a_1"\\{}[],: \né😀\0'])).join('');
}

function randomObject(random: Random, depth: number) {
  const makers = [() => randomText(random), () => random.below(99) / 8, () => null];
  if (depth > 0)
    makers.push(
      () => randomObject(random, depth - 1),
      () => Object.values(randomObject(random, depth - 1)),
    );
  return Object.fromEntries(Array.from({ length: random.below(4) }, () => [randomText(random), random.pick(makers)()]));
}

const leaves = (object: object, prefix = '') =>
  Object.entries(object).flatMap(([key, value]) =>
    value?.constructor === Object && Object.keys(value).length > 0
      ? leaves(value, `${prefix}${key}.`)
      : [[prefix + key, typeof value === 'string' ? value : JSON.stringify(value)]],
  );

test('random objects give their own leaves, and damaged ones never a bad entry', (t) => {
  const random = seededRandom(5);
  for (let round = 0; round < 2000; round++) {
    const object = randomObject(random, 3);
    const line = bytesFromText(JSON.stringify(object));
    const members = jsonMembers(line)!.map((member) => member.map(bytesToText));
    t.deepEqual(members, leaves(object), `seed ${random.seed}: ${line}`);
    const at = random.below(line.length);
    const fields = jsonEntry((line.slice(0, at) + random.pick([...' \t",}']) + line.slice(at)) as Bytes, given);
    t.is(fields && fieldsProblem(fields), undefined);
  }
});
