// A model's attributes are shared by its versions, but two of them say how one version was trained. The object's record
// has those of the latest version, where the first release looks for them. Any other version has them in its own record.

import type { JsonObject } from '@bufbuild/protobuf';
import { isPlainObject } from '@ohmline/contracts';
import { namesOf, PREFIXES, type Signature } from '@ohmline/metadata';
import { parseFields } from './attributes.js';
import type { ObjectRecord } from './object.repository.js';
import type { VersionRecord } from './version.repository.js';

/** The same keys with any other content are a user's own notes. */
export function splitTraining(attributes: JsonObject): { training: JsonObject; shared: JsonObject } {
  const isTraining = ([key, value]: [string, unknown]): boolean =>
    (key === 'dataset' && isPlainObject(value) && 'Xmeta' in value) ||
    (key === 'gridsearch' && Array.isArray(value) && isPlainObject(value[0]) && 'best_params' in value[0]);
  const entries = Object.entries(attributes);
  return {
    training: Object.fromEntries(entries.filter(isTraining)),
    shared: Object.fromEntries(entries.filter((entry) => !isTraining(entry))),
  };
}

export function hasOwnTraining(object: ObjectRecord, version: VersionRecord): boolean {
  return object.prefix === PREFIXES.models && version.number < object.head;
}

/** The attributes as this version shows them. */
export function attributesOf(object: ObjectRecord, version: VersionRecord): JsonObject {
  const stored = parseFields(object.attributes);
  if (!hasOwnTraining(object, version)) return stored;
  return { ...splitTraining(stored).shared, ...parseFields(version.training ?? '{}') };
}

/** For a version whose link has not been kept. Its columns are known, and its datasets are not. */
export function trainingBySignature({ kindMeta }: VersionRecord): JsonObject {
  const { features, labels } = Object(parseFields(kindMeta).signature) as Partial<Signature>;
  if (!Array.isArray(features) || !Array.isArray(labels)) return {};
  const unknown = { Xname: null, Yname: null, Xmeta: null, Ymeta: null, rName: null, kwargs: {} };
  return { dataset: { ...unknown, features: namesOf(features), labels: namesOf(labels) } };
}

/** The ids of the versions that a model's attributes name as its X and Y. */
export function linkedVersionsIn({ dataset }: JsonObject): string[] {
  const { Xmeta: x, Ymeta: y } = Object(dataset) as JsonObject;
  return [x, y].map((meta) => (Object(meta) as JsonObject).version).filter((id) => typeof id === 'string');
}
