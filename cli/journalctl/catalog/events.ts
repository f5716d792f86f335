import { bytesFromText } from '../../../lib/base/bytes.ts';
import { type EventName, events } from '../../../lib/formats/events.ts';
import type { CatalogItem } from './parse.ts';

/** What `-x` says about waxlog's own events. `@NAME@` stands for a field of the entry. */
const texts: Record<EventName, { readonly subject: string; readonly body: string }> = {
  gap: {
    subject: 'Entries were lost',
    body: `Some entries from @_HOSTNAME@ could not be kept, so the journal has a gap here.
The field WAXLOG_REASON says how they were lost, and WAXLOG_LOST how many,
where that is known. Show both with -o verbose.

Run 'waxlog status' on that host to see whether the cause remains.`,
  },
  witnessAlarm: {
    subject: 'An agent saw the seal chain go back or fork',
    body: `The collector showed the agent on @_HOSTNAME@ a seal that does not continue
the newest one that the agent had seen. Either the store was restored from
an older copy, or sealed history was rewritten.

If nobody restored it, treat the collector as broken into. Keep a copy of
its store and of the agent's folder, and run 'waxlog journalctl --verify'.`,
  },
  sealKeyMissing: {
    subject: 'The collector lacks the key for its next seal',
    body: `The last seal names a key whose private half is not in the keys folder, so the
chain of seals cannot be continued. This happens when a store is restored or
moved without its keys, or when someone removes the key.

What was sealed before can still be checked with 'waxlog journalctl --verify'.`,
  },
  action: {
    subject: 'An admin changed something, or a machine enrolled',
    body: `@WAXLOG_MEMBER@ made the call @WAXLOG_ACTION@ from @WAXLOG_ADDRESS@.

If nobody meant it to, cut it off with 'waxlog agents revoke'.`,
  },
  refusal: {
    subject: 'The collector turned a caller away',
    body: `The caller at @WAXLOG_ADDRESS@ lacked a good certificate or token, had the
wrong role, or met a limit. The same refusal is recorded once in ten minutes.`,
  },
  suppressed: {
    subject: 'Some actions or refusals have no entry of their own',
    body: `@WAXLOG_SUPPRESSED@ of them repeated an earlier one, came too fast, or came while
the store could not be written.`,
  },
  agentSilent: {
    subject: 'An agent has fallen silent',
    body: `The collector has not heard from @WAXLOG_MEMBER@ for two minutes. Its machine or its
network is down, or the agent has stopped. An agent that runs keeps its entries.

If the machine is gone for good, run 'waxlog agents revoke @WAXLOG_MEMBER@'.`,
  },
  agentBack: {
    subject: 'A silent agent is back',
    body: `@WAXLOG_MEMBER@ is in contact again. 'waxlog agents' shows its backlog and losses.`,
  },
};

export function eventItems(): CatalogItem[] {
  return Object.entries(texts).map(([name, { subject, body }]) => ({
    id: events[name as EventName].id,
    language: '',
    text: bytesFromText(`Subject: ${subject}\nDefined-By: waxlog\n\n${body}\n`),
  }));
}
