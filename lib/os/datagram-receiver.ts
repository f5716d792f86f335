import { constants, endianness } from 'node:os';
import koffi from 'koffi';
import { type Bytes, bytesFromBuffer } from '../base/bytes.ts';
import { mebibyte } from '../base/limits.ts';
import { errno, libc, systemError } from './libc.ts';

/** A datagram, and what the kernel says of its sender. */
export interface Datagram {
  readonly payload: Bytes;
  /** 0 if the sender lies outside our PID namespace. */
  readonly pid: number;
  readonly uid: number;
  readonly gid: number;
  readonly sentUs: number;
  /** A descriptor that stands for the sender, from Linux 6.5 on. */
  readonly pidfd?: number;
  /** The files that the sender passed. */
  readonly descriptors: readonly number[];
  /** Some of the payload or of the files did not fit. */
  readonly isCut: boolean;
}

/** Linux refuses a datagram much over 4 MiB. The buffer takes memory only as far as one has filled it. */
const maxDatagramBytes = 6 * mebibyte;
/** Room for a time, credentials, a pidfd and the 253 files that the kernel lets one datagram pass. */
const controlBytes = 1280;

const SOL_SOCKET = 1;
const SO_PASSCRED = 16;
const SO_TIMESTAMP = 29;
const SO_PASSPIDFD = 76;
const SCM_RIGHTS = 1;
const SCM_CREDENTIALS = 2;
const SCM_PIDFD = 4;
const MSG_CTRUNC = 0x8;
const MSG_TRUNC = 0x20;
const MSG_CMSG_CLOEXEC = 0x40000000;

const wordBytes = koffi.sizeof('size_t');
const littleEndian = endianness() === 'LE';
const iovec = koffi.struct({ base: 'void *', length: 'size_t' });
const msghdr = koffi.struct({
  name: 'void *',
  nameLength: 'uint32_t',
  vectors: 'void *',
  vectorCount: 'size_t',
  control: 'void *',
  controlLength: 'size_t',
  flags: 'int',
});
const controlLengthOffset = koffi.offsetof(msghdr, 'controlLength');
const flagsOffset = koffi.offsetof(msghdr, 'flags');

type Call = (...values: (number | Uint8Array | Int32Array)[]) => number;
const recvmsg = libc.func('long recvmsg(int fd, void *header, int flags)') as Call;
const setsockopt = libc.func('int setsockopt(int fd, int level, int name, void *value, uint32_t length)') as Call;

/** Reads datagrams from a non-blocking Unix socket. Make it before binding, so that none comes without credentials. */
export class DatagramReceiver {
  readonly #socket: number;
  // These lie outside the pool and V8's heap, so the addresses that the header holds stay true.
  readonly #payload = Buffer.allocUnsafeSlow(maxDatagramBytes);
  readonly #control = new DataView(new ArrayBuffer(controlBytes));
  readonly #vector = Buffer.from(new ArrayBuffer(koffi.sizeof(iovec)));
  readonly #header = Buffer.from(new ArrayBuffer(koffi.sizeof(msghdr)));
  readonly #headerView = new DataView(this.#header.buffer);
  readonly #freshHeader: Buffer;

  constructor(socket: number) {
    this.#socket = socket;
    const enable = (option: number): boolean => setsockopt(socket, SOL_SOCKET, option, Int32Array.of(1), 4) === 0;
    if (!enable(SO_PASSCRED) || !enable(SO_TIMESTAMP)) throw systemError('setsockopt');
    enable(SO_PASSPIDFD);
    koffi.encode(this.#vector, iovec, { base: koffi.address(this.#payload), length: maxDatagramBytes });
    const vectors = koffi.address(this.#vector);
    const control = koffi.address(this.#control.buffer);
    const header = {
      name: null,
      nameLength: 0,
      vectors,
      vectorCount: 1,
      control,
      controlLength: controlBytes,
      flags: 0,
    };
    koffi.encode(this.#header, msghdr, header);
    this.#freshHeader = Buffer.from(this.#header);
  }

  /** Undefined if none is waiting. The caller closes `pidfd` and `descriptors`. */
  receive(): Datagram | undefined {
    this.#header.set(this.#freshHeader);
    const length = recvmsg(this.#socket, this.#header, MSG_CMSG_CLOEXEC);
    if (length < 0 && errno() === constants.errno.EAGAIN) return undefined;
    if (length < 0) throw systemError('recvmsg');
    const datagram = {
      payload: bytesFromBuffer(this.#payload, 0, length),
      ...{ pid: 0, uid: -1, gid: -1, sentUs: 0, pidfd: undefined, descriptors: [] },
      isCut: (this.#headerView.getInt32(flagsOffset, littleEndian) & (MSG_TRUNC | MSG_CTRUNC)) !== 0,
    };
    readControl(this.#control, readWord(this.#headerView, controlLengthOffset), datagram);
    return datagram;
  }
}

/** Each control message is a length, a level, a type and data, padded to whole words. */
function readControl(
  control: DataView,
  length: number,
  into: { -readonly [Key in keyof Datagram]: Datagram[Key] },
): void {
  const int = (offset: number): number => control.getInt32(offset, littleEndian);
  for (let at = 0; at < length; at += Math.ceil(readWord(control, at) / wordBytes) * wordBytes) {
    const type = int(at + wordBytes + 4);
    const data = at + wordBytes + 8;
    if (type === SO_TIMESTAMP) into.sentUs = readWord(control, data) * 1e6 + readWord(control, data + wordBytes);
    else if (type === SCM_CREDENTIALS) {
      into.pid = int(data);
      into.uid = int(data + 4) >>> 0;
      into.gid = int(data + 8) >>> 0;
    } else if (type === SCM_PIDFD && int(data) >= 0) into.pidfd = int(data);
    else if (type === SCM_RIGHTS) {
      const count = (at + readWord(control, at) - data) / 4;
      into.descriptors = Array.from({ length: count }, (_, index) => int(data + 4 * index));
    }
  }
}

function readWord(view: DataView, offset: number): number {
  return wordBytes === 8 ? Number(view.getBigUint64(offset, littleEndian)) : view.getUint32(offset, littleEndian);
}
