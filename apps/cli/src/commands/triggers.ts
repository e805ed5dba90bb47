import type { EventTriggerInfo, Ohmline, ScheduledStore, TriggerInfo } from '@ohmline/client';
import type { Command } from 'commander';
import { formatTable } from '../terminal.js';
import { openSession, parseInteger } from './session.js';
import { addRunFlags, parseArguments, type RunFlags, runOptions } from './submitting.js';

const CHANGES = [
  ['pause', 'pauseTrigger', 'pause its triggers; what changes meanwhile starts nothing'],
  ['resume', 'resumeTrigger', 'resume its triggers'],
  ['drop', 'dropTrigger', 'remove its triggers'],
] as const;

export function addTriggerCommands(parent: Command, storeOf: (om: Ohmline) => ScheduledStore): void {
  const group = parent.command('trigger').description('run one whenever something changes');

  addRunFlags(group.command('set <name> [arguments...]'))
    .description('set a trigger; key=value is a keyword argument')
    .requiredOption('--on <source>', 'data/sales, models/churn@production or drift/models/churn')
    .option('--coalesce', 'one run for a burst of changes')
    .action(
      async (
        name: string,
        words: string[],
        flags: RunFlags & { on: string; coalesce?: boolean },
        command: Command,
      ) => {
        const { om, show } = await openSession(command);
        const { on, coalesce } = flags;
        const trigger = await storeOf(om).trigger(name, {
          on,
          coalesce,
          ...runOptions(flags),
          ...parseArguments(words),
        });
        show(trigger, tableOf([trigger]));
      },
    );

  group
    .command('list [name]')
    .description('list the triggers of one, or of all')
    .action(async (name: string | undefined, _flags: object, command: Command) => {
      const { om, show } = await openSession(command);
      const triggers = await storeOf(om).listTriggers(name);
      show(triggers, tableOf(triggers));
    });

  for (const [word, method, description] of CHANGES)
    group
      .command(`${word} <name>`)
      .description(description)
      .option('--on <source>', 'only the one that watches this')
      .action(async (name: string, { on }: { on?: string }, command: Command) => {
        const { om, show } = await openSession(command);
        await storeOf(om)[method](name, { on });
        const triggers = await storeOf(om).listTriggers(name);
        show(triggers, tableOf(triggers));
      });

  group
    .command('history <name>')
    .description('list the runs of its triggers and its schedule, newest first')
    .option('--limit <count>', 'at most so many', parseInteger, 50)
    .action(async (name: string, { limit }: { limit: number }, command: Command) => {
      const { om, show } = await openSession(command);
      const runs: TriggerInfo[] = [];
      for await (const run of storeOf(om).triggers(name)) if (runs.push(run) >= limit) break;
      const rows = runs.map((run) => [
        run.due.toISOString(),
        run.on ?? 'schedule',
        run.outcome ?? run.status,
        run.taskId,
        run.message,
      ]);
      show(runs, formatTable(rows));
    });
}

function tableOf(triggers: readonly EventTriggerInfo[]): string {
  const rows = triggers.map(({ name, on, isPaused, coalesce, problem }) => [
    name,
    `on ${on}`,
    `${isPaused ? 'paused' : 'active'}${coalesce ? ', coalescing' : ''}`,
    problem,
  ]);
  return formatTable(rows) || 'There is no trigger.';
}
