import { create } from '@bufbuild/protobuf';
import { formatTime } from '../../lib/base/units.ts';
import type { Field } from '../../lib/formats/entry.ts';
import { eventFields } from '../../lib/formats/events.ts';
import { nowUs } from '../../lib/os/clock.ts';
import { type MemberRow, memberRow, silencePeriods } from '../../lib/rpc/fleet.ts';
import type { Member } from '../../lib/rpc/identity.ts';
import { roleNumber } from '../../lib/rpc/token.ts';
import { encodeRecord } from '../../lib/store/records.ts';
import {
  type AgentReport,
  type Contact,
  ContactSchema,
  type MemberInfo,
  MemberInfoSchema,
} from '../../proto/gen/waxlog/v1/fleet_pb.ts';
import type { Members } from '../access/members.ts';
import { readRecords } from '../access/records.ts';
import type { Store } from '../store/store.ts';

const kind = 'access/contact';
/** Contacts are saved every five minutes, which is the most that a crash can lose of them. */
const periodsPerSave = 20;
/** After a ClickHouse outage, the other collectors need time to post their contacts. */
const periodsToReconnect = 2;

/** The other collectors of a cluster. */
export interface FleetPeers {
  /** The last exchange of contacts with them worked. */
  readonly isConnected: boolean;
  /** This is the one collector that writes silences into the journal. */
  readonly isReporter: boolean;
}

type Note = (fields: readonly Field[]) => Promise<void>;

interface MemberState {
  contact: Contact;
  /** The last contact was with another collector, which also supplies the rate and the report. */
  isLearned: boolean;
  /** Silence is counted in the collector's own periods, so its downtime or a clock step makes no agent silent. */
  quietPeriods: number;
  /** Whether the journal's last entry about this agent says that it is silent. */
  isNotedSilent: boolean;
  isHeardSinceStart: boolean;
  entryCount: number;
  entriesPerSecond: number;
}

/** What the collector knows of its members' health. */
export class Fleet {
  /** What agents have reported since the start, for the metrics. */
  reportedLosses = 0;
  periodCount = 0;
  /** Set in a cluster. */
  peers?: FleetPeers;
  readonly #store: Store;
  readonly #members: Pick<Members, 'list'>;
  readonly #note: Note;
  readonly #watched = new Map<string, MemberState>();
  readonly #unsaved = new Set<string>();
  readonly #changed = new Set<string>();
  #connectedPeriods = 0;
  #periodStartMs = performance.now();

  static async open(store: Store, members: Pick<Members, 'list'>, note: Note): Promise<Fleet> {
    const fleet = new Fleet(store, members, note);
    const contacts = await readRecords(store, kind, ContactSchema);
    for (const { name } of members.list()) if (contacts.has(name)) fleet.#watch(name, contacts.get(name)!);
    return fleet;
  }

  private constructor(store: Store, members: Pick<Members, 'list'>, note: Note) {
    this.#store = store;
    this.#members = members;
    this.#note = note;
  }

  /** The agents table: every agent that is not revoked, by name. */
  agents(): MemberRow[] {
    return this.members()
      .map(memberRow)
      .filter(({ role }) => role === 'agent');
  }

  members(): MemberInfo[] {
    const sorted = this.#members.list().sort((left, right) => (left.name < right.name ? -1 : 1));
    return sorted.map(({ name, role }) => ({ ...this.#rowOf(name), role: roleNumber(role) }));
  }

  /** For the other collectors. A row is silent only once the journal says so. */
  ownRows(names: Iterable<string> = this.#watched.keys()): MemberInfo[] {
    return [...names].flatMap((name) => {
      const { contact, isLearned, isNotedSilent = false } = this.#watched.get(name) ?? {};
      if (!contact || isLearned) return [];
      return { ...this.#rowOf(name), contact: { ...contact, silent: contact.silent && isNotedSilent } };
    });
  }

  /** The names of those whose rows the other collectors should have before the period ends. */
  takeChanged(): string[] {
    const names = [...this.#changed];
    this.#changed.clear();
    return names;
  }

  /** Takes another collector's row, unless this one has had later contact. */
  learn({ name, contact, active, entriesPerSecond }: MemberInfo): void {
    const known = this.#watched.get(name);
    if (!contact || (known && contact.atUs < known.contact.atUs)) return;
    if (known && contact.atUs === known.contact.atUs) {
      if (contact.silent) known.contact.silent = known.isNotedSilent = true;
      if (known.isLearned && contact.report) known.contact.report = contact.report;
      return;
    }
    // The collector that hears a silent agent first says that it is back.
    const owesNote = known !== undefined && known.isNotedSilent && !known.contact.silent;
    Object.assign(known ?? this.#watch(name, contact), {
      contact,
      isLearned: true,
      isNotedSilent: contact.silent || owesNote,
      isHeardSinceStart: active,
      quietPeriods: 0,
      entriesPerSecond,
    });
  }

  called({ name, expiresAtUs }: Member, address: string): void {
    const { contact } = this.#hear(name, this.#watched.get(name) ?? this.#watch(name, create(ContactSchema)));
    Object.assign(contact, { address, certificateExpiresAtUs: BigInt(expiresAtUs) });
  }

  wrote(name: string, entryCount: number): void {
    const watched = this.#watched.get(name);
    if (watched) this.#hear(name, watched).entryCount += entryCount;
  }

  reported(name: string, report: AgentReport): void {
    const contact = this.#watched.get(name)?.contact;
    if (!contact) return;
    const known = contact.report?.startedAtUs === report.startedAtUs ? contact.report.losses : 0n;
    // Add one for each report, so that an agent that lies cannot overflow the counter.
    if (report.losses > known) this.reportedLosses++;
    if (report.losses > known || report.alarm !== contact.report?.alarm) this.#changed.add(name);
    contact.report = report;
  }

  forget(name: string): void {
    this.#watched.delete(name);
    this.#changed.delete(name);
    this.#unsaved.add(name);
  }

  /** Call it once in each `reportIntervalMs`. What cannot be written is tried again the next time. */
  async endPeriod(nowMs = performance.now()): Promise<void> {
    const seconds = (nowMs - this.#periodStartMs) / 1000;
    this.#periodStartMs = nowMs;
    this.#connectedPeriods = this.peers?.isConnected ? this.#connectedPeriods + 1 : 0;
    const canJudge = !this.peers || this.#connectedPeriods > periodsToReconnect;
    for (const watched of this.#watched.values()) {
      // Another collector's periods end at other times, so the rate that it reported is kept for two periods.
      if (!watched.isLearned || watched.quietPeriods >= 2) watched.entriesPerSecond = watched.entryCount / seconds;
      watched.entryCount = 0;
      if (++watched.quietPeriods > silencePeriods && watched.contact.report && canJudge) watched.contact.silent = true;
    }
    const isReporter = canJudge && (this.peers?.isReporter ?? true);
    const changed = [...this.#watched].filter(
      ([, { contact, isNotedSilent }]) => contact.silent !== isNotedSilent && (isReporter || isNotedSilent),
    );
    await Promise.all(changed.map(([name, watched]) => this.#noteChange(name, watched)));
    if (this.periodCount++ % periodsPerSave === 0 || changed.length > 0) await this.save();
  }

  async save(): Promise<void> {
    const names = [...this.#unsaved];
    if (names.length === 0) return;
    const changes = names.map((name) => {
      const watched = this.#watched.get(name);
      const value = watched && encodeRecord(ContactSchema, { ...watched.contact, silent: watched.isNotedSilent });
      return { key: `${kind}/${name}`, value };
    });
    this.#unsaved.clear();
    await this.#store
      .exclusive(() => this.#store.commit(changes))
      .catch((error: unknown) => {
        for (const name of names) this.#unsaved.add(name);
        throw error;
      });
  }

  #rowOf(name: string): MemberInfo {
    const { contact, isHeardSinceStart, quietPeriods = 0, entriesPerSecond } = this.#watched.get(name) ?? {};
    const active = isHeardSinceStart && quietPeriods <= silencePeriods;
    return create(MemberInfoSchema, { name, contact, active, entriesPerSecond });
  }

  #watch(name: string, contact: Contact): MemberState {
    const counts = { quietPeriods: 0, entryCount: 0, entriesPerSecond: 0 };
    const watched = { contact, isLearned: false, isNotedSilent: contact.silent, isHeardSinceStart: false, ...counts };
    this.#watched.set(name, watched);
    return watched;
  }

  #hear(name: string, watched: MemberState): MemberState {
    if (watched.isLearned || watched.contact.silent || !watched.isHeardSinceStart) this.#changed.add(name);
    // In a cluster the later contact wins, and this one is later even if another collector's clock is ahead.
    watched.contact.atUs = BigInt(Math.max(nowUs(), this.peers ? Number(watched.contact.atUs) + 1 : 0));
    watched.isLearned = false;
    watched.contact.silent = false;
    watched.quietPeriods = 0;
    watched.isHeardSinceStart = true;
    this.#unsaved.add(name);
    return watched;
  }

  async #noteChange(name: string, watched: MemberState): Promise<void> {
    const { silent, atUs } = watched.contact;
    const message = `The agent ${name} ${silent ? `has been silent since ${formatTime(Number(atUs))}` : 'is back'}`;
    await this.#note(eventFields(silent ? 'agentSilent' : 'agentBack', message, { WAXLOG_MEMBER: name }));
    watched.isNotedSilent = silent;
    if (silent) watched.isLearned = false;
    this.#changed.add(name);
    this.#unsaved.add(name);
  }
}
