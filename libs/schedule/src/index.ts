export type { ScheduleFields } from './phrases.js';
export { JobSchedule } from './schedule.js';
