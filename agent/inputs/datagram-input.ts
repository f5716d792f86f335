import { messageOf } from '../../lib/base/error.ts';
import { pause } from '../../lib/base/waiting.ts';
import { type Field, fieldsProblem, textField } from '../../lib/formats/entry.ts';
import { DatagramListener } from '../../lib/os/datagram-listener.ts';
import type { Datagram } from '../../lib/os/datagram-receiver.ts';
import { report, Trouble } from '../../lib/os/report.ts';
import type { Input } from '../input.ts';
import { processFields } from '../process-fields.ts';
import { shareOf } from '../shares.ts';
import type { AtMostOnceIntake } from './at-most-once.ts';
import { ShareGate } from './share-gate.ts';

/** After this many datagrams, yield to the event loop. */
const maxDatagramsInARow = 256;
/** The kernel fails a read only when it is short of memory. */
const retryMs = 1000;

/** The entries of one datagram. */
interface Received {
  readonly uid: number;
  readonly entries: readonly (readonly Field[])[];
}

export interface DatagramProtocol {
  /** For `_TRANSPORT`, and for messages. */
  readonly transport: string;
  /** The fields that the sender chose, for each entry. */
  entries(datagram: Datagram): Iterable<readonly Field[]>;
}

/** Takes entries from local programs at a Unix datagram socket, and adds the trusted fields. */
export async function startDatagramInput(
  path: string,
  protocol: DatagramProtocol,
  intake: AtMostOnceIntake,
): Promise<Input> {
  const listener = await DatagramListener.open(path);
  const stopping = new AbortController();
  const gate = new ShareGate(intake, path, stopping.signal);
  const receive = (): Received | undefined => {
    let received: Received | undefined;
    listener.take((datagram) => (received = { uid: datagram.uid, entries: entriesOf(datagram, protocol, intake) }));
    return received;
  };
  const add = ({ uid, entries }: Received): void => {
    shareOf(intake, uid).charge(() => entries.forEach((fields) => intake.addNow(fields)));
  };
  const readQueued = async (): Promise<void> => {
    for (let count = 0; count < maxDatagramsInARow && intake.hasRoom; count++) {
      const received = receive();
      if (!received) return;
      if (gate.isOpen(received.uid) || (await gate.opens(received.uid))) add(received);
      else if (received.entries.length > 0) shareOf(intake, received.uid).countLoss(received.entries.length);
    }
  };
  const trouble = new Trouble();
  const serve = async (): Promise<void> => {
    while (!stopping.signal.aborted) {
      try {
        await listener.readable();
        if (!intake.hasRoom) await intake.room(stopping.signal);
        await readQueued();
        trouble.clear(`reading ${path} again`);
      } catch (error) {
        trouble.raise(`cannot read ${path}: ${messageOf(error)}`);
        await pause(retryMs, stopping.signal);
      }
    }
  };
  const served = serve();
  report(`agent takes ${protocol.transport} messages at unix://${path}`);
  return {
    async stop() {
      stopping.abort();
      listener.refuseMore();
      await served;
      // The senders of what is queued believe it delivered, so it goes in even without room.
      for (let received = receive(); received; received = receive()) add(received);
      listener.close();
    },
  };
}

function entriesOf(datagram: Datagram, protocol: DatagramProtocol, intake: AtMostOnceIntake): Field[][] {
  const { transport } = protocol;
  if (datagram.isCut) {
    intake.countLoss(`a ${transport} datagram did not fit the agent's buffers`, 1);
    return [];
  }
  const entries: Field[][] = [];
  const trusted = [
    textField('_TRANSPORT', transport),
    ...processFields(datagram),
    textField('_SOURCE_REALTIME_TIMESTAMP', datagram.sentUs),
    ...intake.hostFields,
  ];
  for (const own of protocol.entries(datagram)) {
    const fields = [...own, ...trusted];
    if (fieldsProblem(fields) === undefined) entries.push(fields);
    else intake.countLoss(`a ${transport} entry was too large or had too many fields`, 1);
  }
  return entries;
}
