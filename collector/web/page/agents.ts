import { dayUs, formatSize } from '../../../lib/base/units.ts';
import type { Agent, Agents } from '../api.ts';
import { call, pause, sentenceOf, untilVisible } from './client.ts';
import { button, byId, type Child, element, refill } from './dom.ts';
import { countOf, formatAge, formatCount, wallTime } from './format.ts';
import { visible } from './text.ts';
import type { Go } from './view.ts';

const refreshPauseMs = 5000;
/** Those in trouble come first, and the box finds any other. */
const maxShown = 500;
/** An agent renews long before this, so one that has not is failing to. */
const nearExpiryUs = 7 * dayUs;

interface Column {
  readonly title: string;
  readonly isNumber?: boolean;
  readonly text: (agent: Agent) => string | undefined;
  readonly isBad?: (agent: Agent) => boolean;
}

function columnsAt(nowUs: number, zone: string): Column[] {
  const known = (value: number | undefined, format: (value: number) => string): string | undefined =>
    value === undefined ? undefined : format(value);
  return [
    { title: 'State', text: ({ state }) => state, isBad: ({ state }) => state === 'silent' },
    { title: 'Host', text: ({ host }) => host },
    { title: 'Version', text: ({ version }) => version },
    { title: 'Last contact', text: ({ lastContactUs }) => known(lastContactUs, (atUs) => formatAge(nowUs - atUs)) },
    {
      title: 'Backlog',
      isNumber: true,
      text: ({ backlogBytes }) => known(backlogBytes, formatSize),
      isBad: ({ backlogBytes = 0, spoolLimitBytes = Infinity }) => backlogBytes > spoolLimitBytes / 2,
    },
    { title: 'Entries/s', isNumber: true, text: (agent) => formatCount(Math.round(agent.entriesPerSecond * 10) / 10) },
    {
      title: 'Losses',
      isNumber: true,
      text: ({ losses, lostEntries }) =>
        lostEntries ? `${losses} (${countOf(lostEntries, 'entry', 'entries')})` : known(losses, formatCount),
      isBad: ({ losses = 0 }) => losses > 0,
    },
    {
      title: 'Certificate ends',
      text: (agent) => known(agent.certificateExpiresAtUs, (atUs) => wallTime(atUs, zone).slice(0, 10)),
      isBad: ({ certificateExpiresAtUs = Infinity }) => certificateExpiresAtUs < nowUs + nearExpiryUs,
    },
    {
      title: 'Witness',
      text: ({ witnessAlarm, version }) => witnessAlarm ?? (version && 'ok'),
      isBad: ({ witnessAlarm }) => witnessAlarm !== undefined,
    },
  ];
}

/** Keeps the table fresh until `signal` aborts. */
export async function watchAgents(zone: string, go: Go, signal: AbortSignal): Promise<void> {
  for (; !signal.aborted; await pause(refreshPauseMs).then(untilVisible)) {
    try {
      const answer = await call('agents', {}, signal);
      const draw = (byId('agent-filter').oninput = () => drawAgents(answer, zone, go));
      draw();
    } catch (error) {
      if (!signal.aborted) byId('agent-note').textContent = sentenceOf(error);
    }
  }
}

function drawAgents({ agents, nowUs }: Agents, zone: string, go: Go): void {
  const columns = columnsAt(nowUs, zone);
  const troubled = new Set(agents.filter((agent) => columns.some(({ isBad }) => isBad?.(agent))));
  const wanted = byId<HTMLInputElement>('agent-filter').value.trim().toLowerCase();
  const found = [...new Set([...troubled, ...agents])].filter(({ name, host = '' }) =>
    `${name} ${host}`.toLowerCase().includes(wanted),
  );
  const notes = [
    agents.length === 0 && "Enrol one with a token from 'waxlog token create --role agent'.",
    troubled.size > 0 && `${countOf(troubled.size, 'needs', 'need')} attention.`,
    found.length > maxShown && `The first ${maxShown} are shown.`,
  ];
  byId('agent-count').textContent = countOf(agents.length, 'agent', 'agents');
  byId('agent-note').textContent = notes.filter(Boolean).join(' ');
  const titles = columns.map(({ title, isNumber }) => element('th', isNumber ? 'number' : '', title));
  const rows = found.slice(0, maxShown).map((agent) => drawAgent(agent, columns, go));
  refill(byId('agents'), [element('tr', '', element('th', '', 'Name'), ...titles), ...rows]);
}

function drawAgent(agent: Agent, columns: readonly Column[], go: Go): Child {
  const { name } = agent;
  const showEntries = (): void =>
    go({ showsAgents: false, line: '', zoom: undefined, filters: [['_WAXLOG_AGENT', name]] });
  const link = Object.assign(button('', showEntries, ...visible(name)), { name, title: 'Show its entries' });
  const cells = columns.map(({ text, isNumber, isBad }) =>
    element('td', `${isNumber ? 'number' : ''} ${isBad?.(agent) ? 'bad' : ''}`, ...visible(text(agent) ?? '–')),
  );
  return element('tr', '', element('td', '', link), ...cells);
}
