import { closeSync, writeSync } from 'node:fs';
import { messageOf } from '../base/error.ts';
import { report } from './report.ts';
import { connectUnix } from './unix-client.ts';

/** Reports the state of a `Type=notify` service to systemd, as sd_notify(3) does. */
export function notifyServiceManager(state: 'READY=1' | 'STOPPING=1'): void {
  const path = process.env.NOTIFY_SOCKET;
  if (!path) return;
  try {
    const socket = connectUnix(Buffer.from(path.replace(/^@/, '\0')), 'datagram');
    try {
      writeSync(socket, state);
    } finally {
      closeSync(socket);
    }
  } catch (error) {
    report(`cannot tell the service manager ${state} at ${path}: ${messageOf(error)}; check NOTIFY_SOCKET`);
  }
}
