import { fromJson, type JsonValue } from '@bufbuild/protobuf';
import { BlobService, UploadResponseSchema } from '@ohmline/contracts/v1/blob';
import { StoreService } from '@ohmline/contracts/v1/store';
import { ParseFileResponseSchema, TableFileService } from '@ohmline/contracts/v1/table_file';
import { type ReactNode, useState } from 'react';
import { useChoices } from '../address.js';
import { bytesRoute, useApi } from '../api.js';
import { ObjectLink } from '../components/cells.js';
import { type Field, Form, newRequestId } from '../components/form.js';
import { Lineage } from '../components/lineage.js';
import { ObjectList, useChosenObject, Versions } from '../components/objects.js';
import { Empty, Page, Panel } from '../components/page.js';
import { Table } from '../components/table.js';
import { useMay } from '../session.js';
import { countOf } from '../values.js';
import { Histograms } from './histograms.js';
import { Preview } from './preview.js';

const PREFIX = 'data/';

export function Datasets(): ReactNode {
  const mayWrite = useMay('write');
  return (
    <Page title="Datasets" about="Tables, documents and files.">
      <ObjectList
        prefix={PREFIX}
        columns={{
          Kind: ({ kind }) => kind,
          Size: ({ table, file }) =>
            table
              ? `${countOf(table.rows, 'row')}, ${countOf(table.columns.length, 'column')}`
              : file && countOf(file.size, 'byte'),
        }}
        empty="There are no datasets yet."
      />
      {mayWrite && (
        <Panel title="Upload a file">
          <Upload />
        </Panel>
      )}
    </Page>
  );
}

function Upload(): ReactNode {
  const { call, send } = useApi();
  const [stored, setStored] = useState<{ name: string; notes: string[] }>();

  async function upload(text: Field, form: HTMLFormElement): Promise<void> {
    setStored(undefined);
    const file = new FormData(form).get('file') as File;
    const post = async (route: string): Promise<JsonValue> =>
      (await send(route, { method: 'POST', body: file })).json() as Promise<JsonValue>;
    const isTable = text('as') === 'table';
    const name = text('name') || (isTable ? file.name.replace(/\.\w+(\.(gz|bz2|xz|zip))?$/, '') : file.name);
    const request = new URLSearchParams({ request: JSON.stringify({ format: file.name }) });
    const parsed = isTable
      ? fromJson(
          ParseFileResponseSchema,
          await post(`${bytesRoute(TableFileService.method.parseFile)}?${String(request)}`),
        )
      : undefined;
    const content = parsed?.table
      ? { case: 'table' as const, value: parsed.table }
      : {
          case: 'file' as const,
          value:
            fromJson(UploadResponseSchema, await post(bytesRoute(BlobService.method.upload))).blob?.id ?? '',
        };
    await call(StoreService.method.put, {
      prefix: PREFIX,
      name,
      content,
      append: false,
      requestId: newRequestId(),
    });
    setStored({ name, notes: parsed?.notes ?? [] });
  }

  return (
    <>
      <Form action="Upload" submit={upload}>
        <label>
          File
          <input name="file" type="file" required />
        </label>
        <label>
          Name
          <input name="name" placeholder="the file's" />
        </label>
        <label>
          Store as
          <select name="as">
            <option value="table">a table</option>
            <option value="file">it is</option>
          </select>
        </label>
      </Form>
      <p role="status" className="muted">
        {stored ? (
          <>
            Stored as <ObjectLink prefix={PREFIX} name={stored.name} />. {stored.notes.join(' ')}
          </>
        ) : (
          'CSV, Excel, JSON, Parquet and Arrow become tables. A name that exists gets a new version.'
        )}
      </p>
    </>
  );
}

export function Dataset(): ReactNode {
  const [{ name = 'Dataset' }] = useChoices();
  return (
    <Page title={name} about="Dataset">
      <DatasetPanels />
    </Page>
  );
}

function DatasetPanels(): ReactNode {
  const dataset = useChosenObject(PREFIX);
  const { table, kind, file, name, version } = dataset;
  const pinned = `${name}@${version}`;
  return (
    <>
      <Panel title="Preview">
        {table ? (
          <Preview dataset={pinned} table={table} />
        ) : (
          <Empty>
            This is no table, but of the kind {kind}
            {file && `, with ${countOf(file.size, 'byte')}`}. Get it with an SDK.
          </Empty>
        )}
      </Panel>
      {table && (
        <Panel title="Distributions">
          <Histograms dataset={pinned} columns={table.columns} />
        </Panel>
      )}
      <div className="columns">
        {table && (
          <Panel title="Schema">
            <Table
              rows={table.columns}
              columns={{
                Column: (column) => column.name || '(index)',
                Type: ({ type, zone, index }) => [type, zone, index && 'index'].filter(Boolean).join(', '),
              }}
              empty="It has no columns."
            />
          </Panel>
        )}
        <Panel title="Versions">
          <Versions of={dataset} />
        </Panel>
      </div>
      <Panel title="Lineage">
        <Lineage of={dataset} />
      </Panel>
    </>
  );
}
