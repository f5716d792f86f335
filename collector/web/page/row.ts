import { minuteUs } from '../../../lib/base/units.ts';
import { priorityNames } from '../../../lib/formats/priority.ts';
import type { Pair, Row } from '../api.ts';
import { button, element } from './dom.ts';
import { wallTime } from './format.ts';
import { bands, priorityOf } from './levels.ts';
import { decode, visible } from './text.ts';
import { type Go, toggled, type View } from './view.ts';

/** More than the widest screen shows on a line. */
const maxLineBytes = 600;
/** A longer value would make an address too long to send. */
const maxFilterBytes = 512;
const colourCodes = /\x1b\[[\d;]*m/g;

export interface RowContext {
  readonly view: View;
  readonly go: Go;
  /** What to mark in messages. */
  readonly literals: readonly string[];
}

const valueOf = ({ fields }: Row, name: string): string | undefined => fields.find((field) => field[0] === name)?.[1];

const hostOf = (row: Row): string => valueOf(row, '_HOSTNAME') ?? '';
const sourceOf = (row: Row): string =>
  valueOf(row, 'SYSLOG_IDENTIFIER') ?? valueOf(row, '_COMM') ?? valueOf(row, '_SYSTEMD_UNIT') ?? '';

/** Widens the columns of hosts and sources to fit these rows. They never narrow, which would make the text jump. */
export function fitColumns({ style }: HTMLElement, rows: readonly Row[]): void {
  for (const [property, textOf] of [
    ['--host', hostOf],
    ['--source', sourceOf],
  ] as const) {
    const width = Math.max(Number(style.getPropertyValue(property)), ...rows.map((row) => textOf(row).length));
    style.setProperty(property, String(width));
  }
}

export function drawLine(row: Row, { view, literals }: RowContext): HTMLElement {
  const cell = (name: string, bytes = ''): HTMLElement => element('span', name, ...visible(decode(bytes.slice(0, 80))));
  const time = wallTime(row.timeUs, view.zone);
  const priority = priorityOf(valueOf(row, 'PRIORITY'));
  const ownFields = (): string[] => row.fields.flatMap((field) => (field[0].startsWith('_') ? [] : field.join('=')));
  const message = (valueOf(row, 'MESSAGE') ?? ownFields().join(' ')).slice(0, maxLineBytes).replace(colourCodes, '');
  return element(
    'div',
    `line ${bands.find(({ priorities }) => priorities.includes(priority))!.name}`,
    element('time', '', element('span', 'date', time.slice(0, 11)), time.slice(11, 23)),
    cell('level', priorityNames[priority]),
    cell('host', hostOf(row)),
    cell('source', sourceOf(row)),
    element('span', 'message', ...visible(decode(message), { literals })),
  );
}

export function drawDetails(row: Row, context: RowContext): HTMLElement {
  const { view, go } = context;
  const rank = ([name]: Pair): string => (name === 'MESSAGE' ? '' : name);
  const fields = row.fields.toSorted(
    (left, right) => Number(rank(left) > rank(right)) - Number(rank(left) < rank(right)),
  );
  const host = valueOf(row, '_HOSTNAME');
  const around: Partial<View> = {
    line: '',
    filters: host === undefined ? [] : [['_HOSTNAME', host]],
    zoom: [Math.max(0, row.timeUs - minuteUs), row.timeUs + minuteUs - 1],
  };
  const command = `waxlog journalctl -c '${row.cursor}' -n 1 -a -o verbose`;
  return element(
    'div',
    'details',
    element('dl', '', ...fields.flatMap((field) => drawField(field, context))),
    element('p', 'cut', row.isCut ? `Long values are cut short here. To see all: ${command}` : ''),
    element(
      'div',
      'actions',
      button('', () => go(around), 'Show what happened around this'),
      copyButton('Copy as JSON', () => jsonOf(row)),
      copyButton('Copy command', () => command),
      element('span', '', `${wallTime(row.timeUs, view.zone)} ${view.zone}`),
    ),
  );
}

function drawField(field: Pair, { view, go, literals }: RowContext): HTMLElement[] {
  const [name, value] = field;
  const filter = Object.assign(
    button('', () => go(toggled(view, field)), name),
    { title: 'Show only entries with this value', disabled: value.length > maxFilterBytes },
  );
  const text = visible(decode(value), { isBlock: true, literals: name === 'MESSAGE' ? literals : [] });
  return [element('dt', '', filter), element('dd', '', ...text)];
}

function copyButton(label: string, text: () => string): HTMLElement {
  const say = (outcome: string): void => {
    made.textContent = outcome;
    setTimeout(() => (made.textContent = label), 1500);
  };
  const copy = async (): Promise<void> => navigator.clipboard.writeText(text());
  const made = button(
    '',
    () =>
      void copy().then(
        () => say('Copied'),
        () => say('The browser refused'),
      ),
    label,
  );
  return made;
}

/** Shaped like `journalctl -o json`. */
function jsonOf({ cursor, timeUs, fields }: Row): string {
  const json: Record<string, unknown> = { __CURSOR: cursor, __REALTIME_TIMESTAMP: String(timeUs) };
  const textOf = (bytes: string): unknown =>
    /\p{Cs}/u.test(decode(bytes)) ? [...bytes].map((byte) => byte.charCodeAt(0)) : decode(bytes);
  for (const [name] of fields) {
    const values = fields.filter((field) => field[0] === name).map(([, value]) => textOf(value));
    json[name] = values.length === 1 ? values[0] : values;
  }
  return JSON.stringify(json, null, 2);
}
