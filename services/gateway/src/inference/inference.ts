import { Injectable } from '@nestjs/common';
import { decodeValue } from '@ohmline/contracts';
import { featuresIn } from '@ohmline/metadata';
import { Health } from '@ohmline/service-kit';
import { Predictions } from '../serving/predictions.js';
import { ServedModels } from '../serving/served-models.js';
import { type Tensor, toInput, toTensor } from './tensors.js';

const DATATYPES: Partial<Record<string, string>> = {
  bool: 'BOOL',
  int64: 'INT64',
  uint64: 'UINT64',
  float64: 'FP64',
  decimal: 'FP64',
};

export const SERVER = { name: 'ohmline', version: '1', extensions: [] };

/** `version` is a tag or a version's id. */
export interface ModelAddress {
  bucket: string;
  name: string;
  version: string;
}

type Port = Omit<Tensor, 'data'>;

/** The Open Inference Protocol, whichever way it is called. An output is named for its action. */
@Injectable()
export class Inference {
  constructor(
    private readonly models: ServedModels,
    private readonly predictions: Predictions,
    private readonly health: Health,
  ) {}

  async isReady(): Promise<boolean> {
    return (await this.health.report()).ready;
  }

  async has(address: ModelAddress): Promise<boolean> {
    return (await this.predictions.find(address.bucket, referenceOf(address))) !== undefined;
  }

  async describe(
    address: ModelAddress,
  ): Promise<{ name: string; versions: string[]; platform: string; inputs: Port[]; outputs: Port[] }> {
    const {
      name,
      version,
      kind,
      kindMeta = {},
    } = (await this.models.get(address.bucket, referenceOf(address))).metadata;
    const { labels: [label] = [] } = Object(kindMeta.signature) as { labels?: { type: string }[] };
    const port = (named: string, type: string): Port => ({
      name: named,
      datatype: DATATYPES[type] ?? 'BYTES',
      shape: [-1],
    });
    const inputs = (featuresIn(kindMeta) ?? []).map((feature) => port(feature.name, feature.type));
    return {
      name,
      versions: [version],
      platform: kind,
      inputs,
      outputs: [port('predict', label?.type ?? 'float64')],
    };
  }

  async infer(
    address: ModelAddress,
    inputs: Tensor[],
    wanted: string[],
    label?: string,
  ): Promise<{ version: string; outputs: Tensor[] }> {
    const { metadata } = await this.models.get(address.bucket, referenceOf(address));
    const x = toInput(inputs, featuresIn(metadata.kindMeta ?? {}) ?? []);
    // Several outputs are of one version, though a tag may move meanwhile.
    const name = wanted.length > 1 ? `${metadata.name}@${metadata.version}` : referenceOf(address);
    const answers = await Promise.all(
      [...new Set(wanted.length > 0 ? wanted : ['predict'])].map(async (action) => ({
        action,
        ...(await this.predictions.predict({ name, action, x, label }, address.bucket)),
      })),
    );
    return {
      version: answers[0]?.version ?? '',
      outputs: answers.map(({ action, value, floats = false }) =>
        toTensor(action, decodeValue(value), floats),
      ),
    };
  }
}

function referenceOf({ name, version }: ModelAddress): string {
  return version ? `${name}@${version}` : name;
}
