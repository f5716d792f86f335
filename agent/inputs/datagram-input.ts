import { DatagramListener } from '../../platform/datagram-listener.ts';
import type { Datagram } from '../../platform/datagram-receiver.ts';
import { report, Trouble } from '../../platform/report.ts';
import { pause } from '../../platform/waiting.ts';
import { type Field, fieldsProblem, textField } from '../../proto/entry.ts';
import { messageOf } from '../../proto/error.ts';
import type { Input, Intake } from '../input.ts';
import { processFields } from '../process-fields.ts';

/** After this many, the agent's other work gets a turn. */
const maxDatagramsPerTurn = 256;
/** The kernel fails a read only when it is short of memory. */
const retryMs = 1000;

export interface DatagramProtocol {
  /** For `_TRANSPORT`, and for messages. */
  readonly transport: string;
  /** The fields that the sender chose, for each entry. */
  entries(datagram: Datagram): Iterable<readonly Field[]>;
}

/** Takes entries from local programs at a Unix datagram socket, and adds the trusted fields. */
export async function startDatagramInput(path: string, protocol: DatagramProtocol, intake: Intake): Promise<Input> {
  const listener = await DatagramListener.open(path);
  const stopping = new AbortController();
  const add = (datagram: Datagram): void => addEntries(datagram, protocol, intake);
  const trouble = new Trouble();
  const serve = async (): Promise<void> => {
    while (!stopping.signal.aborted) {
      try {
        await listener.readable();
        if (!intake.hasRoom) await intake.room(stopping.signal);
        for (let count = 0; count < maxDatagramsPerTurn && listener.take(add) && intake.hasRoom;) count++;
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
      while (listener.take(add));
      listener.close();
    },
  };
}

function addEntries(datagram: Datagram, protocol: DatagramProtocol, intake: Intake): void {
  const { transport } = protocol;
  if (datagram.isCut) return intake.countLoss(`a ${transport} datagram did not fit the agent's buffers`, 1);
  const trusted = [
    textField('_TRANSPORT', transport),
    ...processFields(datagram),
    textField('_SOURCE_REALTIME_TIMESTAMP', datagram.sentUs),
    ...intake.hostFields,
  ];
  for (const own of protocol.entries(datagram)) {
    const fields = [...own, ...trusted];
    if (fieldsProblem(fields) === undefined) intake.addNow(fields);
    else intake.countLoss(`a ${transport} entry was too large or had too many fields`, 1);
  }
}
