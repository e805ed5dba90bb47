// What the views of datasets, models and notebooks share.

import { type Metadata, StoreService } from '@ohmline/contracts/v1/store';
import { VersionService } from '@ohmline/contracts/v1/version';
import type { ReactNode } from 'react';
import { referenceOf, useChoices } from '../address.js';
import { useCall, usePages } from '../api.js';
import { countOf } from '../values.js';
import { ObjectLink, Time } from './cells.js';
import { Form } from './form.js';
import { Guarded, Panel } from './page.js';
import { type Column, Table } from './table.js';

const PAGE_SIZE = 50;

interface ListProps {
  prefix: string;
  skipFolders?: string[];
  columns: Record<string, Column<Metadata>['cell']>;
  empty: ReactNode;
}

export function ObjectList(props: ListProps): ReactNode {
  const [{ search = '' }, choose] = useChoices();
  return (
    <Panel>
      <Form action="Search" isQuery submit={(text) => choose({ search: text('search') })}>
        <label>
          Name contains
          <input name="search" defaultValue={search} />
        </label>
      </Form>
      <Guarded>
        <Matches {...props} search={search} />
      </Guarded>
    </Panel>
  );
}

function Matches({ prefix, skipFolders, columns, empty, search }: ListProps & { search: string }): ReactNode {
  const regexp = search && `(?i)${search.replace(/[\\^$.|?*+()[\]{}]/g, '\\$&')}`;
  const { pages, more } = usePages(StoreService.method.list, (pageToken) => ({
    prefix,
    regexp,
    skipFolders,
    raw: true,
    pageSize: PAGE_SIZE,
    pageToken,
  }));
  return (
    <Table
      rows={pages.flatMap(({ objects }) => objects)}
      columns={{
        Name: ({ name }) => <ObjectLink prefix={prefix} name={name} />,
        ...columns,
        Modified: ({ modified }) => <Time of={modified} />,
      }}
      empty={search ? 'No name contains that.' : empty}
      more={more}
    />
  );
}

/** The version that the URL names. */
export function useChosenObject(prefix: string): Metadata {
  const [{ name = '', version }] = useChoices();
  const { metadata, missing } = useCall(StoreService.method.getMetadata, {
    prefix,
    name: referenceOf(name, version),
  });
  if (!metadata) throw new Error(missing);
  return metadata;
}

export function Versions({ of: { prefix, name, version } }: { of: Metadata }): ReactNode {
  const { pages, more } = usePages(VersionService.method.listVersions, (pageToken) => ({
    prefix,
    name,
    pageToken,
  }));
  return (
    <Table
      rows={pages.flatMap(({ versions }) => versions).reverse()}
      columns={{
        Version: ({ id, number }) =>
          id === version ? (
            <strong>Version {number} (shown)</strong>
          ) : (
            <ObjectLink prefix={prefix} name={name} version={id}>
              Version {number}
            </ObjectLink>
          ),
        Tags: ({ tags }) => tags.join(', '),
        Size: ({ rows, size }) =>
          [rows !== undefined && countOf(rows, 'row'), size > 0 && countOf(size, 'byte')]
            .filter(Boolean)
            .join(', '),
        Stored: ({ created }) => <Time of={created} />,
      }}
      empty="It has no versions."
      more={more}
    />
  );
}
