import test from 'ava';
import { remoteEntry } from '../../../../lib/formats/syslog/remote-message.ts';
import { asObject } from '../../../agent/inputs/listening.ts';

process.env.TZ = 'Europe/Berlin';

const peer = { address: '192.0.2.7' };
const us = (time: string) => Date.parse(time) * 1000;
const parse = (text: string, now = '2024-04-10T00:00:00Z') => asObject(remoteEntry(text, peer, us(now)).fields);

interface Expected {
  host?: string;
  tag?: string;
  pid?: string;
  time?: string;
  /** The default is all that follows the priority. */
  text?: string;
}

const at = '2024-03-03T08:15:02+01:00';
const dialects: Record<string, [string, Expected]> = {
  'RFC 3164': ['<34>Mar  3 08:15:02 web1 su[7]: no', { host: 'web1', tag: 'su', pid: '7', time: at, text: 'no' }],
  'BusyBox, which names no host': [
    '<30>Apr  9 10:00:01 timed[212]: source chosen',
    { tag: 'timed', pid: '212', time: '2024-04-09T10:00:01+02:00', text: 'source chosen' },
  ],
  'no host and no pid': ['<6>Mar  3 08:15:02 CRON: ran: ok', { tag: 'CRON', time: at, text: 'ran: ok' }],
  'no tag': [
    '<6>Mar 3 08:15:02 10.0.0.1 1,2024/03/03,TRAFFIC',
    { host: '10.0.0.1', time: at, text: '1,2024/03/03,TRAFFIC' },
  ],
  'one word after the time': ['<6>Mar  3 08:15:02 rebooting', { time: at, text: 'rebooting' }],
  'no time': ['<14>postfix/smtpd[9]: hello', { tag: 'postfix/smtpd', pid: '9', text: 'hello' }],
  'a pid without a colon': [
    '<6>Mar 03 08:15:02 h app[9] up',
    { host: 'h', tag: 'app', pid: '9', time: at, text: 'up' },
  ],
  'an IPv6 host': ['<6>Mar  3 08:15:02 2001:db8::1 a: x', { host: '2001:db8::1', tag: 'a', time: at, text: 'x' }],
  'a space after the priority': ['<6> Mar  3 08:15:02 h a: x', { host: 'h', tag: 'a', time: at, text: 'x' }],
  'a line of /var/log/messages': ['Mar  3 08:15:02 h a:  x ', { host: 'h', tag: 'a', time: at, text: ' x ' }],
  'a mark': ['<46>Mar  3 08:15:02 -- MARK --', { time: at, text: '-- MARK --' }],
  "Python's SysLogHandler": ['<12>disk is full\0', { text: 'disk is full' }],
  'Cisco IOS': ['<189>57: *Mar  3 08:15:02.120 UTC: %LINK-3-UPDOWN: port 4 down', {}],
  'Cisco IOS with an origin': ['<189>57: r1: 000123: Mar  3 08:15:02: %SYS-5-CONFIG_I: done', {}],
  'Cisco IOS without a counter': [
    '<189>Mar  3 08:15:02.120 UTC: %LINK-3-UPDOWN: down',
    { time: '2024-03-03T08:15:02.120Z', text: '%LINK-3-UPDOWN: down' },
  ],
  'Cisco ASA': [
    '<166>Mar 03 2024 08:15:02 fw1 : %ASA-6-302013: Built',
    { host: 'fw1', time: at, text: '%ASA-6-302013: Built' },
  ],
  'Cisco ASA without a host': ['<166>Mar 03 2024 08:15:02: %ASA-6-1: x', { time: at, text: '%ASA-6-1: x' }],
  'Cisco ASA without a time': ['<166>%ASA-6-302013: Built', {}],
  'Cisco NX-OS': [
    '<189>2024 Mar  3 08:15:02 sw1 %ETHPORT-5-IF_UP: up',
    { host: 'sw1', time: at, text: '%ETHPORT-5-IF_UP: up' },
  ],
  Juniper: [
    '<28>Mar  3 08:15:02.250 2023  mx1 /kernel: link down',
    { host: 'mx1', tag: '/kernel', time: '2023-03-03T08:15:02.250+01:00', text: 'link down' },
  ],
  Fortinet: ['<189>date=2024-03-03 time=08:15:02 devname="fw1" msg="a: b"', {}],
  "rsyslog's forward format": [
    '<13>2024-03-03T08:15:02.123-03:30 db1 app[5]: x',
    { host: 'db1', tag: 'app', pid: '5', time: '2024-03-03T11:45:02.123Z', text: 'x' },
  ],
  'an ISO time without a zone': ['<13>2024-03-03 08:15:02 h a: x', { host: 'h', tag: 'a', time: at, text: 'x' }],
  'a named zone': [
    '<13>Mar  3 08:15:02 PST 2024 h a: x',
    { host: 'h', tag: 'a', time: '2024-03-03T16:15:02Z', text: 'x' },
  ],
  'an ambiguous zone': ['<13>Mar  3 08:15:02 CST h a: x', { host: 'h', tag: 'a', text: 'x' }],
  'a host that starts like a zone': [
    '<13>Mar  3 08:15:02 ESTHER a: x',
    { host: 'ESTHER', tag: 'a', time: at, text: 'x' },
  ],
  'a day that does not exist': ['<13>Feb 30 08:15:02 h a: x', { host: 'h', tag: 'a', text: 'x' }],
  'a year past the limit': ['<13>1 9999-01-01T00:00:00Z h a - - - x', { host: 'h', tag: 'a', text: 'x' }],
  'RFC 5424': [
    '<165>1 2024-03-03T07:15:02Z h app 12 - - \xef\xbb\xbfcaf\xc3\xa9\r\n',
    { host: 'h', tag: 'app', pid: '12', time: at, text: 'caf\xc3\xa9' },
  ],
  'RFC 5424 with nothing in it': ['<165>1 - - - - - -', { text: '' }],
  'RFC 5424 without its data': ['<165>1 - h a - - is up', { host: 'h', tag: 'a', text: 'is up' }],
  'RFC 5424 with broken data': ['<165>1 - h a - - [x y="1] up', { host: 'h', tag: 'a', text: '[x y="1] up' }],
  'text that starts with 1': ['<13>1 of the disks has just failed again', {}],
  'a priority out of range': ['<192>a: x', { text: '<192>a: x' }],
  'no dialect': ['Host: example.org', { text: 'Host: example.org' }],
};

for (const [name, [text, expected]] of Object.entries(dialects)) {
  test(`reads ${name}`, (t) => {
    const entry = parse(text);
    t.deepEqual(
      [entry._HOSTNAME, entry.SYSLOG_IDENTIFIER, entry.SYSLOG_PID, entry._SOURCE_REALTIME_TIMESTAMP, entry.MESSAGE],
      [
        expected.host ?? peer.address,
        expected.tag,
        expected.pid,
        expected.time && String(us(expected.time)),
        expected.text ?? text.replace(/^<\d+>/, ''),
      ],
    );
  });
}

test('a time without a year is in the nearest one', (t) => {
  const timeOf = (stamp: string, now: string) => Number(parse(`<13>${stamp} h a: x`, now)._SOURCE_REALTIME_TIMESTAMP);
  t.is(timeOf('Dec 31 23:59:59', '2025-01-01T00:00:02+01:00'), us('2024-12-31T23:59:59+01:00'));
  t.is(timeOf('Jan  1 00:00:01', '2024-12-31T23:59:58+01:00'), us('2025-01-01T00:00:01+01:00'));
  t.is(timeOf('Feb 29 12:00:00', '2025-03-01T00:00:00Z'), us('2024-02-29T12:00:00+01:00'));
});

test('an entry is filed under its time of receipt, with structured data as fields', (t) => {
  const data = String.raw`[origin@32473 ip="a" ip="b"][meta sequence-id="q\"\]\\\n"]`;
  const text = `<3>1 2003-10-11T22:14:15.000003999Z h app - ID47 ${data} x`;
  const { fields, ...times } = remoteEntry(text, { address: '::ffff:192.0.2.7' }, 5000);
  t.deepEqual(times, { realtimeUs: 5000, monotonicUs: 0 });
  t.deepEqual(asObject(fields), {
    _TRANSPORT: 'syslog',
    _PEER_ADDRESS: '192.0.2.7',
    _HOSTNAME: 'h',
    _SOURCE_REALTIME_TIMESTAMP: '1065910455000003',
    PRIORITY: '3',
    SYSLOG_FACILITY: '0',
    SYSLOG_IDENTIFIER: 'app',
    SYSLOG_TIMESTAMP: '2003-10-11T22:14:15.000003999Z',
    SYSLOG_MSGID: 'ID47',
    SYSLOG_STRUCTURED_DATA: data,
    SD_ORIGIN_IP: ['a', 'b'],
    SD_META_SEQUENCE_ID: 'q"]\\\\n',
    MESSAGE: 'x',
  });
});

test('structured data cannot set a trusted field or overfill an entry', (t) => {
  t.is(parse('<13>1 - - - - - [_ _UID="0"] x').SD____UID, '0');
  const data = `[a${' k="v"'.repeat(2000)}]`;
  const entry = parse(`<13>1 - - - - - ${data} x`);
  t.deepEqual([entry.SD_A_K.length, entry.SYSLOG_STRUCTURED_DATA, entry.MESSAGE], [512, data, 'x']);
});
