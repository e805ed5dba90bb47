import type { JsonValue } from '@bufbuild/protobuf';
import type { Metadata } from '@ohmline/contracts/v1/store';
import { VersionService } from '@ohmline/contracts/v1/version';
import { type ReactNode, useState } from 'react';
import { useChoices } from '../address.js';
import { useApi } from '../api.js';
import { type Field, Form, newRequestId } from '../components/form.js';
import { Lineage } from '../components/lineage.js';
import { ObjectList, useChosenObject, Versions } from '../components/objects.js';
import { Page, Panel, Verbatim } from '../components/page.js';
import { Table } from '../components/table.js';
import { useMay } from '../session.js';

const PREFIX = 'models/';
const NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:e[+-]?\d+)?$/i;

type Feature = { name: string; type: string };

export function Models(): ReactNode {
  return (
    <Page title="Models" about="Each put and each fit makes a version.">
      <ObjectList
        prefix={PREFIX}
        skipFolders={['experiments/', 'monitors/']}
        columns={{ Kind: ({ kind }) => kind, 'Tags of the latest': ({ tags }) => tags.join(', ') }}
        empty={
          <>
            There are no models yet. Store one with <code>om.models.put(model, name)</code>.
          </>
        }
      />
    </Page>
  );
}

export function Model(): ReactNode {
  const [{ name = 'Model' }] = useChoices();
  return (
    <Page title={name} about="Model">
      <ModelPanels />
    </Page>
  );
}

function ModelPanels(): ReactNode {
  const mayWrite = useMay('write');
  const { call } = useApi();
  const model = useChosenObject(PREFIX);
  const { features = [], labels = [] } = Object(model.kindMeta?.signature) as {
    features?: Feature[];
    labels?: Feature[];
  };
  const tag = (text: Field): Promise<unknown> =>
    call(VersionService.method.tag, {
      prefix: PREFIX,
      name: `${model.name}@${model.version}`,
      tag: text('tag'),
      requestId: newRequestId(),
    });
  return (
    <>
      <div className="columns">
        <Panel title="Versions">
          <Versions of={model} />
          {mayWrite && (
            <Form action="Move it to the shown version" submit={tag}>
              <label>
                Tag
                <input name="tag" placeholder="production" required />
              </label>
            </Form>
          )}
        </Panel>
        <Panel title="Signature">
          <Table
            rows={[
              ...features.map((each) => ({ ...each, role: 'takes' })),
              ...labels.map((each) => ({ ...each, role: 'gives' })),
            ]}
            columns={{ It: ({ role }) => role, Column: ({ name }) => name, Type: ({ type }) => type }}
            empty="This version has none. Fitting it on a dataset gives it one."
          />
        </Panel>
      </div>
      <Panel title="Try a prediction">
        <Trial key={model.version} model={model} features={features} />
      </Panel>
      <Panel title="Lineage">
        <Lineage of={model} />
      </Panel>
    </>
  );
}

/** As text, so that a long integer is sent as it was typed. */
function bodyOf(features: Feature[], text: Field): string {
  if (features.length === 0) return `{"data": ${text('rows') || '[]'}}`;
  const cellOf = ({ type }: Feature, given: string): string =>
    given === ''
      ? 'null'
      : type !== 'string' && (NUMBER.test(given) || /^(?:true|false)$/.test(given))
        ? given
        : JSON.stringify(given);
  return `{"data": [{${features.map((feature, n) => `${JSON.stringify(feature.name)}: ${cellOf(feature, text(`feature${n}`))}`).join(', ')}}]}`;
}

function Trial({ model: { name, version }, features }: { model: Metadata; features: Feature[] }): ReactNode {
  const { bucket, send } = useApi();
  const [choices] = useChoices();
  const requestOf = (text: Field): { path: string; body: string } => ({
    path: `/api/v1/model/${encodeURIComponent(name)}${choices.version ? `@${version}` : ''}/${text('action') || 'predict'}${text('label') && `?require=${encodeURIComponent(text('label'))}`}`,
    body: bodyOf(features, text),
  });
  const [request, setRequest] = useState(requestOf(() => ''));
  const [result, setResult] = useState<JsonValue>();
  const quoted = (text: string): string => `'${text.replaceAll("'", `'\\''`)}'`;

  async function predict(text: Field): Promise<void> {
    setResult(undefined);
    const { path, body } = requestOf(text);
    setResult(((await (await send(path, { method: 'PUT', body })).json()) as { result: JsonValue }).result);
  }

  return (
    <>
      <Form action="Predict" isQuery submit={predict} onInput={(text) => setRequest(requestOf(text))}>
        {features.map((feature, n) => (
          <label key={n}>
            {feature.name}
            <input name={`feature${n}`} placeholder={feature.type} />
          </label>
        ))}
        {features.length === 0 && (
          <label>
            Rows, as JSON
            <input name="rows" placeholder="[[1, 2, 3]]" required />
          </label>
        )}
        <label>
          Action
          <select name="action">
            {['predict', 'predict_proba', 'decision_function', 'transform'].map((action) => (
              <option key={action}>{action}</option>
            ))}
          </select>
        </label>
        <label>
          Worker's label
          <input name="label" placeholder="default" />
        </label>
      </Form>
      <div role="status">
        {result !== undefined && (
          <p>
            The model answers <strong>{JSON.stringify(result)}</strong>
          </p>
        )}
      </div>
      <Verbatim>{`curl -X PUT ${quoted(location.origin + request.path)} -H "Authorization: Bearer $OHMLINE_API_KEY" -H ${quoted(`Bucket: ${bucket}`)} -d ${quoted(request.body)}`}</Verbatim>
    </>
  );
}
