"""The models of a Django application, its rows, and the deletes that the test compares."""

from uuid import UUID

from django.contrib.contenttypes.fields import GenericForeignKey, GenericRelation
from django.contrib.contenttypes.models import ContentType
from django.db import models


class Reference(models.Model):
    content_type = models.ForeignKey(ContentType, models.CASCADE)
    object_id = models.CharField(max_length=40)
    subject = GenericForeignKey()

    class Meta:
        abstract = True


class Label(models.Model):
    pass


class Like(Reference):
    pass


class Comment(Reference):
    parent = models.ForeignKey("self", models.CASCADE, null=True)
    labels = models.ManyToManyField(Label)
    likes = GenericRelation(Like)

    class Meta:
        db_table = "Remarks"


class Review(Comment):
    pass


class Vote(models.Model):
    comment = models.ForeignKey(Comment, models.CASCADE)


class Receipt(models.Model):
    vote = models.OneToOneField(Vote, models.CASCADE)


class Board(models.Model):
    pinned = models.ForeignKey(Comment, models.SET_NULL, null=True)


class Draft(models.Model):
    comment = models.ForeignKey(Comment, models.CASCADE, db_constraint=False)


class LegalHold(models.Model):
    comment = models.ForeignKey(Comment, models.PROTECT)


class Pin(models.Model):
    kind = models.ForeignKey(ContentType, models.CASCADE, db_column="kind")
    number = models.BigIntegerField(db_column="Number")
    subject = GenericForeignKey("kind", "number", for_concrete_model=False)


class Audit(Reference):
    pass


class Post(models.Model):
    comments = GenericRelation(Comment)
    pins = GenericRelation(Pin, "number", "kind", for_concrete_model=False)

    class Meta:
        db_table = "wp_entries"


class Featured(Post):
    class Meta:
        proxy = True


class Poll(Post):
    pass


class Photo(models.Model):
    uuid = models.UUIDField(primary_key=True)
    comments = GenericRelation(Comment)


class Invoice(models.Model):
    """Has no GenericRelation, so Django leaves its comments."""


class Legacy(models.Model):
    class Meta:
        managed = False


class Report(models.Model):
    comments = GenericRelation(Comment)


def fill() -> None:
    label = Label.objects.create()
    subjects = [Photo.objects.create(uuid=UUID(int=number)) for number in (10, 11)]
    for model in Post, Post, Featured, Featured, Poll, Poll, Invoice, Invoice:
        subjects.append(model.objects.create())
    for subject in subjects:
        comment = Comment.objects.create(subject=subject)
        comment.labels.add(label)
        # A reply goes with its thread, whatever its own subject.
        Review.objects.create(subject=subjects[1], parent=comment)
        Receipt.objects.create(vote=Vote.objects.create(comment=comment))
        Board.objects.create(pinned=comment)
        Draft.objects.create(comment=comment)
        Like.objects.create(subject=comment)
        Audit.objects.create(subject=subject)
        if isinstance(subject, Post):
            Pin.objects.create(subject=subject)


def delete() -> None:
    Photo.objects.get(pk=UUID(int=10)).delete()
    for model, key in (Post, 1), (Featured, 3), (Poll, 5), (Invoice, 1):
        model.objects.get(pk=key).delete()
