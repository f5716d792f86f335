import { join } from 'node:path';
import { toBinary } from '@bufbuild/protobuf';
import { toHex } from '../lib/base/bytes.ts';
import { messageOf, WaxlogError } from '../lib/base/error.ts';
import { pause } from '../lib/base/waiting.ts';
import { type Disk, ensureFolder, replaceFile } from '../lib/os/disk.ts';
import { freeDeadBuffers } from '../lib/os/memory.ts';
import { report, Trouble } from '../lib/os/report.ts';
import { Forwarder } from '../lib/rpc/forwarder.ts';
import type { Connection } from '../lib/rpc/grpc/connection.ts';
import { Health } from '../proto/gen/grpc/health/v1/health_pb.ts';
import { CompressedSchema } from '../proto/gen/waxlog/v1/entry_pb.ts';
import type { WriteResponse } from '../proto/gen/waxlog/v1/ingest_pb.ts';
import { SealService } from '../proto/gen/waxlog/v1/seal_pb.ts';
import type { Membership } from './membership.ts';
import type { SpooledFrame, SpoolReader } from './spool/reader.ts';
import type { Witness } from './witness/witness.ts';

/** Only a bug in waxlog makes the collector refuse a frame, so a few samples on disk are enough. */
const maxRefusedFrames = 16;
/** `--sync` waits this long for a collector that is away: more than the longest pause between tries. */
const syncTimeoutMs = 20_000;
const syncPollMs = 100;
/** While `--sync` waits, a collector that does not answer a health check within this time is left for the next. */
const healthCheckTimeoutMs = 10_000;

/** Carries the spool's frames to the collector. Its `Forwarder` reconnects and sends again. */
export class Uplink {
  readonly trouble = new Trouble();
  refusedFrames = 0;
  readonly #membership: Membership;
  readonly #reader: SpoolReader;
  readonly #witness: Witness;
  readonly #forwarder: Forwarder<SpooledFrame>;
  readonly #disk: Disk;
  readonly #refusedDirectory: string;
  /** When the failures began. Unset once a frame gets through. */
  #failingSinceMs?: number;
  #reportedAddress?: string;

  constructor(membership: Membership, reader: SpoolReader, witness: Witness, disk: Disk, agentDirectory: string) {
    this.#membership = membership;
    this.#reader = reader;
    this.#witness = witness;
    this.#disk = disk;
    this.#refusedDirectory = join(agentDirectory, 'refused');
    this.#forwarder = new Forwarder({
      connect: (signal) => membership.connect(signal),
      onConnected: (connection) => this.#onConnected(connection),
      onAnswer: (frame, response) => this.#onAnswer(frame, response),
      onFailure: (error, connection) => this.#onFailure(error, connection),
    });
  }

  get connection(): Connection | undefined {
    return this.#forwarder.connection;
  }

  get isConnected(): boolean {
    return this.#forwarder.connection !== undefined;
  }

  /** Runs until `signal` aborts. It rejects only if enrolment is refused, which no retry can mend. */
  async run(signal: AbortSignal): Promise<void> {
    const feed = async (): Promise<void> => {
      for await (const frame of this.#reader.frames(signal)) {
        await this.#forwarder.send(frame, signal);
        // On its way out a frame is copied several times.
        freeDeadBuffers();
      }
    };
    const forward = async (): Promise<void> => {
      while (!signal.aborted) await this.#forwarder.run(AbortSignal.any([signal, this.#membership.replaced]));
    };
    await Promise.all([feed(), forward()]);
  }

  /** Resolves when all that is in the spool now is stored and sealed. */
  async sync(signal: AbortSignal): Promise<void> {
    let startMs = performance.now();
    let isDelivered = false;
    const delivery = this.#reader.delivered(signal).then((result) => (isDelivered = result));
    while (!signal.aborted) {
      const { connection } = this.#forwarder;
      if (isDelivered && connection) {
        const failure = await this.#seal(connection, signal).catch((error: WaxlogError) => error);
        if (!failure) return;
        // The time that a frozen collector took is not held against the next.
        if (connection.closed.aborted && this.#membership.collectors.count > 1) startMs = performance.now();
        if (failure.code !== 'unavailable' || performance.now() - startMs > syncTimeoutMs) throw failure;
      }
      if (performance.now() - Math.max(startMs, this.#failingSinceMs ?? Infinity) > syncTimeoutMs) {
        throw new WaxlogError('unavailable', `the entries are safe in the spool, but ${this.trouble.current}`);
      }
      await (isDelivered ? pause(syncPollMs) : Promise.race([delivery, pause(syncPollMs)]));
    }
  }

  async #seal(connection: Connection, signal: AbortSignal): Promise<void> {
    await this.#leaveIfSilent(connection, signal);
    const { seal } = await connection.call(SealService.method.sync, {}, { signal }).catch(async (error: unknown) => {
      await this.#leaveIfSilent(connection, signal);
      throw error;
    });
    if (connection === this.connection) this.#witness.onSeal(seal);
  }

  /** Fails over only if the health check fails, since another collector cannot seal what this one has stored. */
  async #leaveIfSilent(connection: Connection, signal: AbortSignal): Promise<void> {
    if (this.#membership.collectors.count < 2 || connection !== this.connection) return;
    await connection
      .call(Health.method.check, {}, { timeoutMs: healthCheckTimeoutMs, signal })
      .catch(async (error: Error) => {
        if (!signal.aborted) await this.#forwarder.abandon(connection, error);
        throw error;
      });
  }

  #onConnected(connection: Connection): void {
    this.#witness.onConnected(connection, this.#membership.identity!.authorityPem);
    if (this.#forwarder.isIdle) this.#recover();
  }

  #recover(): void {
    const { address } = this.connection!;
    if (address === this.#reportedAddress && this.trouble.current === undefined) return;
    this.trouble.current = this.#failingSinceMs = undefined;
    this.#reportedAddress = address;
    report(`agent connected to ${address} as ${this.#membership.name}`);
  }

  #onAnswer(frame: SpooledFrame, { refusal, seal }: WriteResponse): void {
    this.#witness.onSeal(seal);
    this.#recover();
    if (refusal === '') frame.onAnswered();
    else void this.#saveRefused(frame, refusal).finally(frame.onAnswered);
  }

  #onFailure(error: Error, connection?: Connection): void {
    if (connection) this.#membership.collectors.leave(connection);
    this.#witness.onDisconnected();
    const isPermanent = error instanceof WaxlogError && ['unauthenticated', 'invalid'].includes(error.code);
    if (isPermanent && !this.#membership.identity) throw error;
    this.#failingSinceMs ??= performance.now();
    this.trouble.raise(error.message);
  }

  /** The collector has written the gap entry. The frame is kept for whoever looks into it. */
  async #saveRefused({ streamId, number, payload }: SpooledFrame, refusal: string): Promise<void> {
    this.refusedFrames++;
    if (!payload) return;
    const path = join(this.#refusedDirectory, `${toHex(streamId)}-${number}`);
    try {
      await ensureFolder(this.#disk, this.#refusedDirectory);
      if ((await this.#disk.list(this.#refusedDirectory)).length >= maxRefusedFrames)
        throw new Error('its folder is full');
      await replaceFile(this.#disk, path, toBinary(CompressedSchema, payload));
      report(`the collector refused a frame (${refusal}); it is kept as ${path}`);
    } catch (error) {
      report(`the collector refused a frame (${refusal}), and it cannot be kept as ${path}: ${messageOf(error)}`);
    }
  }
}
