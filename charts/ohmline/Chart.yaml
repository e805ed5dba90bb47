apiVersion: v2
name: ohmline
description: An MLOps platform. Store datasets and models by name, and run them on labelled workers
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: '>=1.30.0-0'
