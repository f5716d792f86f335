import { createSocket, type Socket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { bytesFromBuffer } from '../../../lib/base/bytes.ts';
import { mebibyte } from '../../../lib/base/limits.ts';
import { pause } from '../../../lib/base/waiting.ts';
import { remoteEntry } from '../../../lib/formats/syslog/remote-message.ts';
import { nowUs } from '../../../lib/os/clock.ts';
import { report, Trouble } from '../../../lib/os/report.ts';
import type { Input } from '../../input.ts';
import type { AtMostOnceIntake } from '../at-most-once.ts';
import { boundUrl, listenError, type NetworkAddress } from './address.ts';
import { readUdpCounters } from './udp-counters.ts';

/** Rides out a burst of some thousands of messages. The kernel grants no more than net.core.rmem_max. */
const receiveBufferBytes = 4 * mebibyte;
/** The kernel drops only while datagrams are coming in, so an idle socket is never checked. */
const dropCheckMs = 1000;
/** At a stop, how long to go on reading what the kernel has queued. */
const maxDrainMs = 1000;

/** UDP cannot make a sender wait, so it counts what it loses. */
export async function startUdpInput(address: NetworkAddress, intake: AtMostOnceIntake): Promise<Input> {
  const socket = await bind(address);
  const bound = socket.address();
  const url = boundUrl(address, bound);
  let countedDrops = 0;
  let dropCheck: NodeJS.Timeout | undefined;
  const countDrops = (): void => {
    clearTimeout(dropCheck);
    dropCheck = undefined;
    const dropCount = readUdpCounters(bound)?.dropCount ?? countedDrops;
    if (dropCount > countedDrops)
      intake.countLoss(`the kernel's queue for ${url} overflowed`, dropCount - countedDrops);
    countedDrops = dropCount;
  };
  socket.on('message', (datagram, peer) => {
    dropCheck ??= setTimeout(countDrops, dropCheckMs);
    if (datagram.length === 0) return;
    if (intake.hasRoom) intake.addEntry(remoteEntry(bytesFromBuffer(datagram), peer, nowUs()));
    else intake.countLoss(`the spool had no room for messages to ${url}`, 1);
  });
  const trouble = new Trouble();
  socket.on('error', (error) => trouble.raise(`cannot read ${url}: ${error.message}`));
  report(`agent takes syslog messages at ${url}`);
  return {
    async stop() {
      const deadline = AbortSignal.timeout(maxDrainMs);
      while (readUdpCounters(bound)?.queuedBytes && !deadline.aborted) await pause(1);
      countDrops();
      await once(socket.close(), 'close');
    },
  };
}

async function bind(address: NetworkAddress): Promise<Socket> {
  let socket: Socket | undefined;
  try {
    const host = await lookup(address.host);
    socket = createSocket({ type: host.family === 6 ? 'udp6' : 'udp4', recvBufferSize: receiveBufferBytes });
    await once(socket.bind(address.port, host.address), 'listening');
    return socket;
  } catch (error) {
    socket?.close();
    throw listenError(address, error);
  }
}
