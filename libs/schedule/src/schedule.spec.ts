import { JobSchedule } from './index.js';

const times = (schedule, from, count, zone?) =>
  new JobSchedule(schedule, zone)
    .nextTimes(count, new Date(from))
    .map((time) => time.toISOString().slice(5, 16).replace('T', ' '));

// 2026-01-02 is a Friday.
const FRIDAY = '2026-01-02T05:58:00Z';
const WORKDAYS = ['01-02 06:00', '01-05 06:00', '01-06 06:00'];
const FRIDAYS = ['01-02 06:00', '01-09 06:00', '01-16 06:00'];
const TWICE = ['01-02 06:00', '01-05 06:00', '01-09 06:00'];

it.each([
  ['daily, at 06:00', '00 06 * * *', ['01-02 06:00', '01-03 06:00']],
  ['every friday, at 06:00', '00 06 * * fri', FRIDAYS],
  ['fridays, at 06:00', '00 06 * * fri', FRIDAYS],
  ['Mondays and Fridays, at 06:00', '00 06 * * mon,fri', TWICE],
  ['Mondays/Fridays, at 06:00', '00 06 * * mon,fri', TWICE],
  ['At 06:00 AM, only on Monday and Friday', '00 06 * * mon,fri', TWICE],
  ['monday-friday, at 06:00', '00 06 * * mon-fri', WORKDAYS],
  ['mon-fri at 06:00', '00 06 * * mon-fri', WORKDAYS],
  ['Mon-Fri, 06:00', '00 06 * * mon-fri', WORKDAYS],
  ['at 06:00, Mon-Fri', '00 06 * * mon-fri', WORKDAYS],
  ['every 2 months, monday-friday, at 06:00', '00 06 * */2 mon-fri', WORKDAYS],
  ['every 2nd month, monday-friday, at 06:00', '00 06 * 2 mon-fri', ['02-02 06:00', '02-03 06:00']],
  ['every 5 minutes, every day, hour 6', '*/5 6 * * *', ['01-02 06:00', '01-02 06:05']],
  ['every 5 minutes, every working day, hour 6', '*/5 6 * * mon-fri', ['01-02 06:00', '01-02 06:05']],
  ['every 5 minutes, on workdays, hours 6/7', '*/5 6,7 * * mon-fri', ['01-02 06:00', '01-02 06:05']],
  ['every 5 minutes, on weekends, in april', '*/5 * * 4 sat-sun', ['04-04 00:00', '04-04 00:05']],
  ['every 5 minutes, from monday to friday, in april', '*/5 * * 4 mon-fri', ['04-01 00:00', '04-01 00:05']],
  ['at 5 minutes, every hour, monday to friday, april', '5 * * 4 mon-fri', ['04-01 00:05', '04-01 01:05']],
  ['1st day of month, at 06:00', '00 06 1 * *', ['02-01 06:00', '03-01 06:00']],
  ['every 2 hours, 5 minute, weekdays', '5 */2 * * mon-fri', ['01-02 06:05', '01-02 08:05']],
  ['every 2nd hour, 5 minute, weekdays', '5 2 * * mon-fri', ['01-05 02:05', '01-06 02:05']],
  ['every 4 hours, at 0 minutes, Monday through Friday', '0 */4 * * mon-fri', ['01-02 08:00', '01-02 12:00']],
  ['now', '* * * * *', ['01-02 05:59', '01-02 06:00']],
  ['at 6:00/10:00, on fridays', '00 06,10 * * fri', ['01-02 06:00', '01-02 10:00', '01-09 06:00']],
  ['every 5 minutes, on fridays, in april', '*/5 * * 4 fri', ['04-03 00:00', '04-03 00:05']],

  ['daily', '0 0 * * *', ['01-03 00:00', '01-04 00:00']],
  ['@monthly', '0 0 1 * *', ['02-01 00:00']],
  ['every day at 6:00 pm', '00 18 * * *', ['01-02 18:00']],
  [
    'at 12am and noon, on weekends',
    '00 00,12 * * sat-sun',
    ['01-03 00:00', '01-03 12:00', '01-04 00:00', '01-04 12:00', '01-10 00:00'],
  ],
  ['at 06:00/18:30', '00 06 * * *; 30 18 * * *', ['01-02 06:00', '01-02 18:30', '01-03 06:00']],
  ['on the 21st and 31st', '0 0 21,31 * *', ['01-21 00:00', '01-31 00:00', '02-21 00:00', '03-21 00:00']],
  ['every 3 days', '0 0 */3 * *', ['01-04 00:00', '01-07 00:00']],
  ['last day of the month, at 23', '00 23 L * *', ['01-31 23:00', '02-28 23:00']],
  ['first monday of the month', '0 0 * * 1#1', ['01-05 00:00', '02-02 00:00']],
  ['last friday', '0 0 * * 5L', ['01-30 00:00', '02-27 00:00']],
  [
    'sat to mon, nov-jan',
    '0 0 * 11-12,1 sat,sun-mon',
    ['01-03 00:00', '01-04 00:00', '01-05 00:00', '01-10 00:00'],
  ],
  [
    'every 30 minutes between 9:00 and 10:00',
    '00,30 09 * * *; 00 10 * * *',
    ['01-02 09:00', '01-02 09:30', '01-02 10:00', '01-03 09:00'],
  ],
  ['day 13, fridays', '0 0 13 * fri', ['01-09 00:00', '01-13 00:00', '01-16 00:00']],
  [
    { weekday: 'mon-fri', at: '06:05,12:05' },
    '05 06,12 * * mon-fri',
    ['01-02 06:05', '01-02 12:05', '01-05 06:05'],
  ],
  [
    { month: 'every 2', weekday: 'every 3', at: '08:00' },
    '00 08 * */2 */3',
    ['01-03 08:00', '01-04 08:00', '01-07 08:00'],
  ],
  [{ weekday: 'every 2nd', at: '06:00' }, '00 06 * * 2', ['01-06 06:00']],
  [{ hour: 6, month: 'jan' }, '* 6 * 1 *', ['01-02 06:00', '01-02 06:01']],
])('%j is %s', (given, cron, expected) => {
  const schedule = new JobSchedule(given);
  expect([schedule.cron, JobSchedule.fromCron(cron).cron]).toEqual([cron, cron]);
  expect(times(given, FRIDAY, expected.length)).toEqual(expected);
  expect(schedule.text).toMatch(/^(?:At|Every|On) /);
});

it.each([
  ['mondays at teatime', '"teatime"'],
  ['daily except sundays', '"except"'],
  ['every 2 weeks', '"2"'],
  ['', 'Cannot understand'],
  ['at 25:00', '"25:00" is no time'],
  ['13:00 pm', '"13:00 pm" is no time'],
  ['day 32', '"32" is no monthday'],
  ['every 90 minutes', 'cannot count "90"'],
  ['every 5 minutes, at 06:00', 'both times of day'],
  ['from 9:00 to 17:00', 'how often'],
  ['30th of february', 'never comes'],
  ['0 0 6 * * * *', 'five fields'],
  ['0 61 * * *', 'no cron expression'],
  [{ weekday: 'someday' }, '"someday"'],
])('refuses %j', (given, cause) => {
  expect(() => new JobSchedule(given)).toThrow(cause);
});

it('refuses an unknown time zone', () => {
  expect(() => new JobSchedule('daily', 'Mars/Olympus')).toThrow('"Mars/Olympus" is no time zone');
});

describe.each([
  {
    zone: 'Europe/Zurich',
    skipped: '02:30',
    repeated: '02:30',
    spring: '2026-03-28T12:00Z',
    autumn: '2026-10-24T12:00Z',
    afterJump: ['03-29 01:00', '03-30 00:30'],
    once: ['10-25 00:30', '10-26 01:30'],
  },
  {
    zone: 'America/New_York',
    skipped: '02:30',
    repeated: '01:30',
    spring: '2026-03-07T12:00Z',
    autumn: '2026-10-31T12:00Z',
    afterJump: ['03-08 07:00', '03-09 06:30'],
    once: ['11-01 05:30', '11-02 06:30'],
  },
  {
    zone: 'Australia/Lord_Howe',
    skipped: '02:15',
    repeated: '01:45',
    spring: '2026-10-03T00:00Z',
    autumn: '2026-04-04T00:00Z',
    afterJump: ['10-03 15:30', '10-04 15:15'],
    once: ['04-04 14:45', '04-05 15:15'],
  },
  {
    zone: 'America/Santiago',
    skipped: '00:00',
    repeated: '23:30',
    spring: '2026-09-05T12:00Z',
    autumn: '2026-04-04T12:00Z',
    afterJump: ['09-06 04:00', '09-07 03:00'],
    once: ['04-05 02:30', '04-06 03:30'],
  },
])('in $zone', ({ zone, skipped, repeated, spring, autumn, afterJump, once }) => {
  it('a skipped time runs when the clocks jump', () =>
    expect(times(skipped, spring, 2, zone)).toEqual(afterJump));

  it('a repeated time runs once', () => expect(times(repeated, autumn, 2, zone)).toEqual(once));

  it.each([spring, autumn])('a schedule for every hour keeps its pace after %s', (from) => {
    const minutes = new JobSchedule('every 15 minutes', zone)
      .nextTimes(100, new Date(from))
      .map((time) => (time - Date.parse(from)) / 60_000);
    expect(minutes).toEqual(Array.from({ length: 100 }, (_, position) => 15 * (position + 1)));
  });
});
