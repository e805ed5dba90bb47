import { Module } from '@nestjs/common';
import { DatabaseModule, OperationsModule } from '@ohmline/service-kit';
import { History } from './history/history.service.js';
import { HistoryRepository } from './history/history.repository.js';
import { JobController } from './job.controller.js';
import { Maps } from './maps/maps.service.js';
import { TaskNotebooks } from './maps/task-notebooks.js';
import { Platform } from './platform.js';
import { ScheduleController } from './schedules/schedule.controller.js';
import { ScheduleRepository } from './schedules/schedule.repository.js';
import { Scheduler } from './schedules/scheduler.js';
import { Schedules } from './schedules/schedules.service.js';

@Module({
  imports: [DatabaseModule, OperationsModule],
  controllers: [JobController, ScheduleController],
  providers: [
    Platform,
    History,
    HistoryRepository,
    Maps,
    TaskNotebooks,
    ScheduleRepository,
    Scheduler,
    Schedules,
  ],
})
export class JobsModule {}
