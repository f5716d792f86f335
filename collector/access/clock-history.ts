import { uptime } from 'node:os';
import { messageOf } from '../../lib/base/error.ts';
import { toBigInts, toNumbers } from '../../lib/base/numbers.ts';
import { dayUs, formatTime, hourUs, secondUs } from '../../lib/base/units.ts';
import { nowUs } from '../../lib/os/clock.ts';
import { report } from '../../lib/os/report.ts';
import { issuedAtUs, type Member } from '../../lib/rpc/identity.ts';
import { encodeRecord } from '../../lib/store/records.ts';
import { ClockRecordSchema, type TokenRecord } from '../../proto/gen/waxlog/v1/store_pb.ts';
import type { Store } from '../store/store.ts';
import { readRecords } from './records.ts';

const kind = 'access/clock';
const recordName = 'history';
/** A member renews with eleven months to spare, so a smaller jump shuts nobody out. */
const minJumpUs = 30 * dayUs;
const maxPeriods = 64;
const checkIntervalMs = 5000;
const saveIntervalUs = hourUs;
/** A period reaches this far beyond its readings, which a crash leaves up to `saveIntervalUs` old. */
const marginUs = 2 * hourUs;

/** As ClockPeriod in store.proto. */
interface Period {
  readonly firstUs: number;
  lastUs: number;
  readonly jumpUs: number;
  readonly afterStop: boolean;
}

/**
 * Clock jumps of 30 days or more, kept in the store so that certificates and tokens age by real time: an expiry moves
 * by the jumps since it was set. It reads the clock itself, and needs no operator. seal/jump-history.ts is for
 * retention instead: it finds much smaller jumps in the seals, and an operator confirms them.
 */
export class ClockHistory {
  readonly #store: Store;
  readonly #periods: Period[];
  /** The uptime when the clock was last read. Unlike the monotonic clock, the uptime counts a suspend. */
  #uptimeUs = uptimeUs();
  #savedAtUs: number;
  #timer?: NodeJS.Timeout;

  static async open(store: Store, isNewStore: boolean): Promise<ClockHistory> {
    const record = (await readRecords(store, kind, ClockRecordSchema)).get(recordName);
    const periods = (record?.periods ?? []).map((period) => ({ ...toNumbers(period), afterStop: period.afterStop }));
    if (periods.length === 0) {
      const lastUs = Number(store.state.lastSeal.body.windowEndUs);
      periods.push({ firstUs: isNewStore ? lastUs : 0, lastUs, jumpUs: 0, afterStop: false });
    }
    const history = new ClockHistory(store, periods, record ? periods.at(-1)!.lastUs : 0);
    history.#read({ afterStop: true });
    return history;
  }

  private constructor(store: Store, periods: Period[], savedAtUs: number) {
    this.#store = store;
    this.#periods = periods;
    this.#savedAtUs = savedAtUs;
  }

  start(): void {
    const check = (): void => {
      this.#read();
      if (Math.abs(nowUs() - this.#savedAtUs) >= saveIntervalUs) void this.#save();
    };
    this.#timer = setInterval(check, checkIntervalMs);
    check();
  }

  stop(): Promise<void> {
    clearInterval(this.#timer);
    this.#read();
    return this.#save();
  }

  /** Clock jumps and long downtime do not count against a certificate, since nobody could renew it meanwhile. */
  hasExpired(member: Member): boolean {
    if (member.expiresAtUs >= nowUs()) return false;
    return member.expiresAtUs + totalOf(this.#jumpsSince(issuedAtUs(member))) < nowUs();
  }

  /** The expiry by today's clock. A jump while the collector was stopped may be real time, so it extends no token. */
  tokenExpiry({ createdAtUs, expiresAtUs }: TokenRecord): number {
    const jumps = createdAtUs > 0 ? this.#jumpsSince(Number(createdAtUs)) : [];
    const shiftUs = totalOf(jumps);
    const mayHavePassed = shiftUs > 0 && jumps.some(({ afterStop }) => afterStop);
    return Number(expiresAtUs) + (mayHavePassed ? 0 : shiftUs);
  }

  /** None for a time that this clock never showed, such as another collector's. */
  #jumpsSince(timeUs: number): Period[] {
    this.#read();
    const index = this.#periods.findLastIndex(
      ({ firstUs, lastUs }) => firstUs - marginUs <= timeUs && timeUs <= lastUs + marginUs,
    );
    return index < 0 ? [] : this.#periods.slice(index + 1);
  }

  #read({ afterStop } = { afterStop: false }): void {
    const period = this.#periods.at(-1)!;
    const readingUs = nowUs();
    const lastUptimeUs = this.#uptimeUs;
    this.#uptimeUs = uptimeUs();
    const expectedUs = period.lastUs + this.#uptimeUs - lastUptimeUs;
    const jumpUs = readingUs - expectedUs;
    if (Math.abs(jumpUs) < minJumpUs) {
      period.lastUs = readingUs;
      return;
    }
    period.lastUs = expectedUs;
    this.#periods.push({ firstUs: readingUs, lastUs: readingUs, jumpUs, afterStop });
    if (this.#periods.length > maxPeriods) this.#periods.shift();
    const jump = `the clock went from ${formatTime(expectedUs)} to ${formatTime(readingUs)}`;
    report(`${jump}${afterStop ? ' while the collector was stopped' : ''}; members' certificates stay good`);
  }

  #save(): Promise<void> {
    this.#savedAtUs = nowUs();
    const periods = this.#periods.map((period) => ({ ...period, ...toBigInts(period) }));
    const value = encodeRecord(ClockRecordSchema, { periods });
    return this.#store
      .exclusive(() => this.#store.commit([{ key: `${kind}/${recordName}`, value }]))
      .catch((error) => report(`the clock's reading is not saved: ${messageOf(error)}`));
  }
}

/** A small sum means that a jump was undone, and the rest is real time, so it counts as 0. */
function totalOf(jumps: readonly Period[]): number {
  const totalUs = jumps.reduce((sum, { jumpUs }) => sum + jumpUs, 0);
  return Math.abs(totalUs) < minJumpUs ? 0 : totalUs;
}

function uptimeUs(): number {
  return Math.round(uptime() * secondUs);
}
