import { Module } from '@nestjs/common';
import { DatabaseModule, OperationsModule, Peers } from '@ohmline/service-kit';
import {
  FailedRunController,
  RolloutAlertController,
  WebhookController,
} from './alerts/alert.controllers.js';
import { BucketAlerts } from './alerts/bucket-alerts.js';
import { Webhooks } from './alerts/webhooks.js';
import { ExperimentController } from './experiments/experiment.controller.js';
import { Experiments } from './experiments/experiments.service.js';
import { LoggedModels } from './experiments/logged-models.js';
import { MonitorController } from './monitors/monitor.controller.js';
import { Monitors } from './monitors/monitors.service.js';
import { LatestValues } from './records/latest-values.js';
import { RecordReader } from './records/record-reader.js';
import { RecordWriter } from './records/record-writer.js';
import { Runs } from './runs/runs.service.js';
import { TrackingController } from './runs/tracking.controller.js';
import { Collections } from './collections.js';

@Module({
  imports: [DatabaseModule, OperationsModule],
  controllers: [
    ExperimentController,
    TrackingController,
    MonitorController,
    WebhookController,
    FailedRunController,
    RolloutAlertController,
  ],
  providers: [
    Peers,
    Collections,
    Experiments,
    LoggedModels,
    Runs,
    LatestValues,
    RecordReader,
    RecordWriter,
    Monitors,
    Webhooks,
    BucketAlerts,
  ],
})
export class TrackingModule {}
