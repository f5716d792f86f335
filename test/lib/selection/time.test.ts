import test from 'ava';
import { localZone } from '../../../lib/os/time-zone.ts';
import { parseTime } from '../../../lib/selection/time.ts';

// A Monday in Berlin, half an hour into the day after the clocks went forward.
const nowUs = Date.parse('2024-03-31T22:30:00Z') * 1000;
const berlin = localZone('Europe/Berlin');

const meanings = {
  now: '2024-03-31T22:30',
  epoch: '1970-01-01T00:00',
  today: '2024-03-31T22:00',
  yesterday: '2024-03-30T23:00',
  tomorrow: '2024-04-01T22:00',
  'today UTC': '2024-03-31T00:00',
  'tomorrow Pacific/Auckland': '2024-04-01T11:00',
  '-1h30min': '2024-03-31T21:00',
  '+ 2 days': '2024-04-02T22:30',
  '90 ago': '2024-03-31T22:28:30',
  '1 week left': '2024-04-07T22:30',
  '@86400.5': '1970-01-02T00:00:00.500',
  '11:12': '2024-04-01T09:12',
  'mon 11:12:13.25': '2024-04-01T09:12:13.250',
  'Jan 5 10:00:00': '2024-01-05T09:00',
  'Friday 12-11-23 11:12': '2012-11-23T10:12',
  '99-1-2': '1999-01-01T23:00',
  '2023-02-30': '2023-03-01T23:00',
  '2023-03-26 02:30': '2023-03-26T01:30',
  '2023-10-29 02:30': '2023-10-29T01:30',
  '2023-10-29 02:30 CEST': '2023-10-29T00:30',
  '2023-07-01 10:00 CET': '2023-07-01T09:00',
  '2023-11-05 01:30 America/New_York': '2023-11-05T05:30',
  'Tue 2023-11-14 22:14:20 utc': '2023-11-14T22:14:20',
  '2023-11-14T10:00': '2023-11-14T09:00',
  '2023-11-14T10:00:00.5Z': '2023-11-14T10:00:00.500',
  '2023-11-14T10:00:00+0530': '2023-11-14T04:30',
  '2023-11-14 10:00 -08:00': '2023-11-14T18:00',
};

for (const [text, utc] of Object.entries(meanings)) {
  test(`reads '${text}'`, (t) => t.is(parseTime(text, nowUs, berlin), Date.parse(`${utc}Z`) * 1000));
}

test('rounds a fraction to microseconds', (t) => {
  t.is(parseTime('1970-01-01 00:00:01.1234567 UTC', nowUs, berlin), 1_123_457);
});

test('refuses what is not a time', (t) => {
  const texts = `|soon|1h|-1h ago|@|@-5|-100y|now UTC|TODAY|Sun today|Tue 11:12|24:00|10:60|2023-13-01|2023-01-32|2023-01
|2023-11-14 10|Nov 14 22:14|Foo 14 22:14:00|1969-12-31|10:00 Mars/Base|10:00 ../../etc/passwd|10:00:00.`;
  for (const text of texts.split('|')) t.is(parseTime(text, nowUs, berlin), undefined, text);
});
