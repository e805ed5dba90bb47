import { Injectable } from '@nestjs/common';
import { type ClientSession, ObjectId } from 'mongodb';
import { type RolloutRecord, RolloutRepository } from './rollout.repository.js';
import { type TagEventRecord, TagEventRepository } from './tag-event.repository.js';
import { type VersionRecord, VersionRepository } from './version.repository.js';

/** Who changes a tag, and why. */
export type Cause = Pick<TagEventRecord, 'action' | 'by' | 'reason' | 'isUnsent'>;
type Happened = Cause & Pick<TagEventRecord, 'version' | 'previous' | 'candidate' | 'percent'>;

/**
 * Every change of a tag or its rollout passes here, which keeps the history and holds the versions that it needs.
 * The transaction must also write the object, so that two changes of one tag conflict.
 */
@Injectable()
export class TagChanges {
  constructor(
    private readonly versions: VersionRepository,
    private readonly events: TagEventRepository,
    private readonly rollouts: RolloutRepository,
  ) {}

  /** @returns The id of the version that had the tag. */
  async move(
    version: VersionRecord,
    tag: string,
    cause: Cause,
    session: ClientSession,
  ): Promise<string | undefined> {
    const { objectId, id } = version;
    const previous = (await this.versions.find(objectId, { tags: tag }, session))?.id;
    if (previous === id) return previous;
    const last = await this.events.last(objectId, tag, session);
    const rollback =
      cause.action === 'rollback'
        ? (await this.events.find(objectId, tag, last?.rollback?.event ?? 0, session))?.rollback
        : rollbackTo(previous, last);
    await this.versions.moveTag(version, tag, session);
    await this.versions.moveHold(objectId, `rollback ${tag}`, rollback?.version, session);
    const { candidate } = (await this.removeRollout(objectId, tag, session)) ?? {};
    const happened = { ...cause, version: id, previous: previous ?? '', candidate };
    await this.append(objectId, tag, happened, session, { rollback });
    return previous;
  }

  /** A rollback can put the tag back, but nothing is held for that. */
  async remove(
    { objectId, id }: VersionRecord,
    tag: string,
    by: string,
    session: ClientSession,
  ): Promise<void> {
    const rollback = rollbackTo(id, await this.events.last(objectId, tag, session));
    await this.versions.removeTag(objectId, tag, session);
    await this.versions.moveHold(objectId, `rollback ${tag}`, undefined, session);
    const { candidate } = (await this.removeRollout(objectId, tag, session)) ?? {};
    await this.append(objectId, tag, { action: 'untag', by, version: '', previous: id, candidate }, session, {
      rollback,
    });
  }

  /** Starts a rollout in place of any that the tag has, or takes it a step further. */
  async setRollout(rollout: RolloutRecord, cause: Cause, session: ClientSession): Promise<void> {
    const { objectId, tag, candidate, percent } = rollout;
    await this.rollouts.save(rollout, session);
    await this.versions.moveHold(objectId, `rollout ${tag}`, candidate, session);
    await this.note(rollout, { ...cause, percent }, session);
  }

  async endRollout(rollout: RolloutRecord, cause: Cause, session: ClientSession): Promise<void> {
    await this.removeRollout(rollout.objectId, rollout.tag, session);
    await this.note(rollout, cause, session);
  }

  /** Adds an event that leaves the tag where it is. */
  note(
    { objectId, tag, present, candidate }: Pick<RolloutRecord, 'objectId' | 'tag' | 'present' | 'candidate'>,
    cause: Cause & { percent?: number },
    session: ClientSession,
  ): Promise<void> {
    return this.append(objectId, tag, { ...cause, version: present, previous: present, candidate }, session);
  }

  async forget(objectId: ObjectId): Promise<void> {
    await Promise.all([this.events.removeAll(objectId), this.rollouts.removeAll(objectId)]);
  }

  /** Ends a rollout and its hold, and adds no event. */
  async removeRollout(
    objectId: ObjectId,
    tag: string,
    session: ClientSession,
  ): Promise<RolloutRecord | null> {
    const rollout = await this.rollouts.remove(objectId, tag, session);
    if (rollout) await this.versions.moveHold(objectId, `rollout ${tag}`, undefined, session);
    return rollout;
  }

  /** @param moved Unset if a rollback leads where it did before. */
  private async append(
    objectId: ObjectId,
    tag: string,
    happened: Happened,
    session: ClientSession,
    moved?: Pick<TagEventRecord, 'rollback'>,
  ): Promise<void> {
    const last = await this.events.last(objectId, tag, session);
    const { rollback } = moved ?? (last?.version === happened.version ? last : {});
    const place = { _id: new ObjectId(), objectId, tag, number: (last?.number ?? 0) + 1, time: new Date() };
    await this.events.insert({ ...place, ...happened, rollback }, session);
  }
}

/** The history lacks the moves that the first release made. Nothing is known of the time before such a move. */
function rollbackTo(previous: string | undefined, last: TagEventRecord | null): TagEventRecord['rollback'] {
  if (previous === undefined) return last?.version === '' ? last.rollback : undefined;
  return { version: previous, event: last?.version === previous ? last.number : undefined };
}
