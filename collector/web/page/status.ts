import { formatSize } from '../../../lib/base/units.ts';
import type { Status } from '../api.ts';
import { call, pause, untilVisible } from './client.ts';
import { byId, element } from './dom.ts';
import { countOf, formatAge, formatCount } from './format.ts';
import { visible } from './text.ts';

const statusPauseMs = 5000;

export async function watchStatus(signal: AbortSignal): Promise<void> {
  for (await pause(statusPauseMs); !signal.aborted; await pause(statusPauseMs).then(untilVisible)) {
    await call('status', {}, signal).then(showStatus, () => showBadge('bad', 'No answer'));
  }
}

export function showStatus(status: Status): void {
  const { alarms, warnings, unsealedEntries, sealNumber } = status;
  const age = formatAge(status.nowUs - status.sealedAtUs);
  if (alarms.length > 0) showBadge('bad', countOf(alarms.length, 'alarm', 'alarms'));
  else if (warnings.length > 0) showBadge('caution', 'Not all proven');
  else showBadge('good', unsealedEntries > 0 ? `Sealed ${age}` : 'All sealed');
  if (alarms.join('') !== byId('alarms').textContent) {
    byId('alarms').replaceChildren(...alarms.map((alarm) => element('p', '', ...visible(alarm))));
  }
  const facts = [
    ['Journal', `${countOf(status.entries, 'entry', 'entries')} in ${formatSize(status.diskBytes)}`],
    ['Last seal', `number ${formatCount(sealNumber)}, ${age}`],
    ['Not yet sealed', countOf(unsealedEntries, 'entry', 'entries')],
    ['Logged in as', status.member],
  ] as const;
  byId('seal-details').replaceChildren(
    element('h2', '', 'Seal'),
    element('dl', '', ...facts.flatMap(([name, text]) => [element('dt', '', name), element('dd', '', text)])),
    ...warnings.map((warning) => element('p', 'caution', ...visible(warning))),
    element('p', '', "This is the collector's own word. For proof, run ", element('code', '', verifyCommand), '.'),
  );
}

const verifyCommand = 'waxlog journalctl --verify';

function showBadge(state: 'good' | 'caution' | 'bad', text: string): void {
  Object.assign(byId('seal'), { className: state, textContent: text });
}
