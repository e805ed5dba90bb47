import type { Ohmline, ScheduledStore, ScheduleFields } from '@ohmline/client';
import type { Command } from 'commander';
import { addSecretFlag, type SecretFlags } from './needs.js';
import { openSession, parseNumber } from './session.js';

const FIELDS = ['at', 'minute', 'hour', 'weekday', 'monthday', 'month'] as const;

interface Flags extends ScheduleFields, SecretFlags {
  cron?: string;
  timezone?: string;
  require?: string;
  timeLimit?: number;
  fromNotebook?: boolean;
  next: number;
}

export function addScheduleCommand(group: Command, storeOf: (om: Ohmline) => ScheduledStore): Command {
  const command = group
    .command('schedule <name> [when]')
    .description(
      'set its schedule, such as "fridays, at 06:00"; or "show" it, which is the default, or "delete" it',
    )
    .option('--cron <expression>', 'five fields')
    .option('--timezone <zone>', 'such as Europe/Zurich (default: UTC)')
    .option('--require <label>', 'run on a worker with this label')
    .option('--time-limit <seconds>', 'stop a run that takes longer', parseNumber)
    .option('--next <count>', 'how many of the next times to show', parseNumber, 1);
  addSecretFlag(command);
  for (const field of FIELDS)
    command.option(
      `--${field} <values>`,
      field === 'at' ? 'times of day, such as 06:00,18:30' : `as cron's ${field}`,
    );
  return command.action(async (name: string, when: string | undefined, flags: Flags) => {
    const [{ om, show }, { JobSchedule }] = await Promise.all([
      openSession(command),
      import('@ohmline/client'),
    ]);
    const store = storeOf(om);
    if (when === 'delete') await store.dropSchedule(name);
    const runAt = when === 'show' || when === 'delete' ? undefined : runAtOf(when, flags, command);
    const options = {
      timeZone: flags.timezone,
      label: flags.require,
      timeoutSeconds: flags.timeLimit,
      secrets: flags.secret,
    };
    const schedule = await (runAt === undefined
      ? store.getSchedule(name)
      : store.schedule(name, runAt, options));
    if (!schedule) return show(null, `${name} has no schedule.`);
    const { cron, text, timeZone, next } = schedule;
    const times = [next, ...new JobSchedule(cron, timeZone).nextTimes(Math.max(flags.next - 1, 0), next)];
    show(
      { ...schedule, times },
      [`${text} (${cron}; ${timeZone})`, ...times.map((time) => `  ${time.toISOString()}`)].join('\n'),
    );
  });
}

function runAtOf(
  when: string | undefined,
  flags: Flags,
  command: Command,
): string | ScheduleFields | undefined {
  const fields = FIELDS.flatMap((field) =>
    flags[field] === undefined ? [] : [[field, flags[field]] as const],
  );
  const given = [
    when,
    flags.cron,
    flags.fromNotebook ? '' : undefined,
    fields.length > 0 ? Object.fromEntries(fields) : undefined,
  ];
  const [runAt, other] = given.filter((each) => each !== undefined);
  if (other !== undefined) command.error('error: Give the schedule once: as words, as --cron, or as fields.');
  if (
    runAt === undefined &&
    (flags.timezone ?? flags.require ?? flags.timeLimit ?? flags.secret) !== undefined
  )
    command.error('error: Scheduling again replaces the schedule. Say when it runs, too.');
  return runAt;
}
