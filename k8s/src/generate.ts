// Writes the chart's generated files. With --check it only fails if one is out of date.

import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { stringify } from 'yaml';
import { z } from 'zod';
import { dashboards } from './dashboards.js';
import { VALUES } from './values.js';

const CHART = 'charts/ohmline';
const NOTICE = 'Generated from k8s/src/values.ts by `npm run generate`.';

const entriesOf = ({ shape }: z.ZodObject): [string, z.ZodType][] => Object.entries<z.ZodType>(shape);

function commentedYaml(group: z.ZodObject, separator = ''): string {
  const members = entriesOf(group).map(([key, schema]) => {
    const body =
      schema instanceof z.ZodObject
        ? `${key}:\n${commentedYaml(schema).replace(/^(?=.)/gm, '  ')}`
        : stringify({ [key]: schema.parse(undefined) });
    return `# ${schema.description}.\n${body}`;
  });
  return members.join(separator);
}

function referenceRows(group: z.ZodObject, path = ''): string[] {
  return entriesOf(group).flatMap(([key, schema]) =>
    schema instanceof z.ZodObject
      ? [`| **\`${path}${key}\`** | | ${schema.description} |`, ...referenceRows(schema, `${path}${key}.`)]
      : `| \`${path}${key}\` | \`${JSON.stringify(schema.parse(undefined)).replace(/[,:](?=["{[\d])/g, '$& ')}\` | ${schema.description} |`,
  );
}

const json = (content: unknown): string => `${JSON.stringify(content, undefined, 2)}\n`;
const schema = z.toJSONSchema(VALUES, { io: 'input', target: 'draft-7' });
const files: [path: string, content: string][] = [
  [`${CHART}/values.yaml`, `# ${NOTICE}\n\n${commentedYaml(VALUES, '\n')}`],
  [`${CHART}/values.schema.json`, json(schema)],
  [
    'docs/chart-values.md',
    [
      '# Chart values',
      '',
      `<!-- ${NOTICE} -->`,
      '',
      '| Value | Default | Meaning |',
      '| --- | --- | --- |',
      ...referenceRows(VALUES),
      '',
    ].join('\n'),
  ],
  ...dashboards().map(([name, dashboard]): [string, string] => [
    `${CHART}/dashboards/${name}.json`,
    json(dashboard),
  ]),
];

for (const [path, content] of files) {
  const file = new URL(`../../${path}`, import.meta.url);
  if (existsSync(file) && readFileSync(file, 'utf8') === content) continue;
  if (process.argv.includes('--check')) throw new Error(`${path} is out of date. Run "npm run generate".`);
  mkdirSync(new URL('.', file), { recursive: true });
  writeFileSync(file, content);
}
